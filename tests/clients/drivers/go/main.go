package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/url"
	"os"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/feature/s3/manager"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx, bucket := context.Background(), aws.String(os.Getenv("BUCKET"))
	client := s3.NewFromConfig(must(config.LoadDefaultConfig(ctx)), func(o *s3.Options) {
		o.BaseEndpoint, o.UsePathStyle = aws.String(os.Getenv("S3_URL")), true
	})
	var gone []types.ObjectIdentifier
	for _, entry := range must(os.ReadDir("up")) {
		name := entry.Name()
		key := aws.String("put/" + name)
		must(client.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: key, Body: must(os.Open("up/" + name))}))
		must(io.Copy(must(os.Create("down/"+name)), must(client.GetObject(ctx, &s3.GetObjectInput{Bucket: bucket, Key: key})).Body))
		source := aws.String(url.PathEscape(*bucket + "/" + *key))
		must(client.CopyObject(ctx, &s3.CopyObjectInput{Bucket: bucket, Key: aws.String("copy/" + name), CopySource: source}))
		gone = append(gone, types.ObjectIdentifier{Key: aws.String("gone/" + name)})
	}
	must(manager.NewUploader(client).Upload(ctx, &s3.PutObjectInput{Bucket: bucket, Key: aws.String("big"), Body: must(os.Open("big"))}))
	must(client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: bucket, Delete: &types.Delete{Objects: gone}}))
	for _, item := range must(client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: bucket, Prefix: aws.String("put/")})).Contents {
		fmt.Println(*item.Key)
	}
	first := &s3.GetObjectInput{Bucket: bucket, Key: aws.String("put/" + os.Getenv("FIRST"))}
	must(must(os.Create("url")).WriteString(must(s3.NewPresignClient(client).PresignGetObject(ctx, first)).URL))
}
