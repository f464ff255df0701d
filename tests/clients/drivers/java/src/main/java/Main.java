import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import software.amazon.awssdk.core.sync.RequestBody;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.CompletedPart;
import software.amazon.awssdk.services.s3.model.ObjectIdentifier;
import software.amazon.awssdk.services.s3.presigner.S3Presigner;

public class Main {
    public static void main(String[] arguments) throws Exception {
        URI endpoint = URI.create(System.getenv("S3_URL"));
        String bucket = System.getenv("BUCKET");
        S3Client s3 = S3Client.builder().endpointOverride(endpoint).forcePathStyle(true).build();
        var gone = new ArrayList<ObjectIdentifier>();
        for (String name : Path.of("up").toFile().list()) {
            String key = "put/" + name;
            s3.putObject(r -> r.bucket(bucket).key(key), Path.of("up", name));
            s3.getObject(r -> r.bucket(bucket).key(key), Path.of("down", name));
            s3.copyObject(r -> r.sourceBucket(bucket).sourceKey(key).destinationBucket(bucket).destinationKey("copy/" + name));
            gone.add(ObjectIdentifier.builder().key("gone/" + name).build());
        }
        byte[] big = Files.readAllBytes(Path.of("big"));
        String id = s3.createMultipartUpload(r -> r.bucket(bucket).key("big")).uploadId();
        var parts = new ArrayList<CompletedPart>();
        for (int number : new int[] {1, 2}) {
            var half = RequestBody.fromBytes(Arrays.copyOfRange(big, (number - 1) * big.length / 2, number * big.length / 2));
            String etag = s3.uploadPart(r -> r.bucket(bucket).key("big").uploadId(id).partNumber(number), half).eTag();
            parts.add(CompletedPart.builder().partNumber(number).eTag(etag).build());
        }
        s3.completeMultipartUpload(r -> r.bucket(bucket).key("big").uploadId(id).multipartUpload(u -> u.parts(parts)));
        s3.deleteObjects(r -> r.bucket(bucket).delete(d -> d.objects(gone)));
        s3.listObjectsV2(r -> r.bucket(bucket).prefix("put/")).contents().forEach(item -> System.out.println(item.key()));
        var presigned = S3Presigner.builder().endpointOverride(endpoint).build().presignGetObject(r -> r
            .signatureDuration(Duration.ofMinutes(5))
            .getObjectRequest(get -> get.bucket(bucket).key("put/" + System.getenv("FIRST"))));
        Files.writeString(Path.of("url"), presigned.url().toString());
    }
}
