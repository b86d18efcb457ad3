"""The cache in an S3 bucket, with the disk in front of it. It needs the `s3` extra."""
