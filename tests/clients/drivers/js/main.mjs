import fs from "node:fs";
import * as sdk from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";

const { S3_URL, BUCKET: Bucket, FIRST } = process.env;
const client = new sdk.S3({ endpoint: S3_URL, forcePathStyle: true });
const names = fs.readdirSync("up");

for (const name of names) {
  const Key = `put/${name}`;
  await client.putObject({ Bucket, Key, Body: fs.createReadStream(`up/${name}`) });
  fs.writeFileSync(`down/${name}`, await (await client.getObject({ Bucket, Key })).Body.transformToByteArray());
  await client.copyObject({ Bucket, Key: `copy/${name}`, CopySource: encodeURIComponent(`${Bucket}/${Key}`) });
}
await new Upload({ client, params: { Bucket, Key: "big", Body: fs.createReadStream("big") } }).done();
await client.deleteObjects({ Bucket, Delete: { Objects: names.map((name) => ({ Key: `gone/${name}` })) } });
console.log((await client.listObjectsV2({ Bucket, Prefix: "put/" })).Contents.map((item) => item.Key).join("\n"));

const upload = await getSignedUrl(client, new sdk.PutObjectCommand({ Bucket, Key: `put/${FIRST}` }));
const reply = await fetch(upload, { method: "PUT", body: fs.readFileSync(`up/${FIRST}`) });
if (!reply.ok) throw new Error(await reply.text());
fs.writeFileSync("url", await getSignedUrl(client, new sdk.GetObjectCommand({ Bucket, Key: `put/${FIRST}` })));
