apiVersion: v2
name: s3guard
description: An S3 reverse proxy that puts AWS-grade access control in front of any S3 store
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
