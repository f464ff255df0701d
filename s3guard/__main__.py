from s3guard.cli import main

main()
