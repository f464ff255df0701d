# s3guard on port 9000, with MinIO on a network that only s3guard can reach.
#   MINIO_IMAGE=... BACKEND_SECRET_KEY=... ROOT_SECRET=... docker compose -f configs/compose/compose.yaml up
services:
  s3guard:
    build: ../..
    ports: ["127.0.0.1:9000:9000"]
    networks: [default, backend]
    environment:
      BACKEND_ACCESS_KEY: s3guard
      BACKEND_SECRET_KEY: ${BACKEND_SECRET_KEY:?choose a secret of 8 or more characters}
      ROOT_SECRET: ${ROOT_SECRET:?choose a secret for the access key ACMEROOT}
    volumes:
      - ../minio.yaml:/etc/s3guard/s3guard.yaml:ro
      - state:/var/lib/s3guard
    depends_on: [minio]
    stop_grace_period: 135s  # above drain_time, 120 s, and the 5 s that the supervisor adds

  minio:
    image: ${MINIO_IMAGE:?name a MinIO image that you have built or trust}
    command: server /data
    networks: [backend]
    environment:
      MINIO_ROOT_USER: s3guard
      MINIO_ROOT_PASSWORD: ${BACKEND_SECRET_KEY}
    volumes: [objects:/data]

networks:
  backend: {internal: true}

volumes:
  state:
  objects:
