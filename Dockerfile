FROM python:3.12-slim-trixie AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev libldap-dev libsasl2-dev
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY s3guard s3guard
RUN python -m venv /opt/s3guard && /opt/s3guard/bin/pip install --no-cache-dir -c constraints.txt '.[ldap]'

FROM python:3.12-slim-trixie
RUN apt-get update && apt-get install -y --no-install-recommends libldap2 && rm -r /var/lib/apt/lists
COPY --from=build /opt/s3guard /opt/s3guard
RUN useradd --system --uid 10001 s3guard && install -d -o s3guard -m 700 /var/lib/s3guard
ENV PATH=/opt/s3guard/bin:$PATH S3GUARD_PORT=9000
USER 10001
VOLUME /var/lib/s3guard
EXPOSE 9000
# Mount a configuration with `listen: 0.0.0.0:9000` and `state: /var/lib/s3guard`. With `tls`, replace this check.
# An anonymous ListBuckets is refused with 403 only by a worker that is up and has a current snapshot.
HEALTHCHECK --interval=15s --timeout=5s CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['S3GUARD_PORT']), timeout=4); c.request('GET', '/'); exit(c.getresponse().status != 403)"]
ENTRYPOINT ["s3guard"]
CMD ["serve", "-c", "/etc/s3guard/s3guard.yaml"]
