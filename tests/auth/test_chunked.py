import pytest
from hypothesis import given
from hypothesis import strategies as st

from s3guard.auth.chunked import ChunkDecoder, SignatureChain
from s3guard.auth.sigv4 import SigningKey
from s3guard.s3.errors import S3Error
from s3guard.secret import Secret
from tests.support.clients import Raw, chunk_signer, encode_chunks

TRAILER = ("x-amz-checksum-crc32", "AAAAAA==")


def encoded(data, size, signed, trailer):
    request, signer = Raw("http://127.0.0.1", "K", "S").sign("PUT", "/b/k")
    key = SigningKey(Secret("S"), signer.credential_scope(request))
    chain = SignatureChain(key, request.context["timestamp"], request.headers["Authorization"][-64:])
    body = encode_chunks(data, size, trailer, chunk_signer(request, signer) if signed else None)
    return body, ChunkDecoder(chain if signed else None, bool(trailer))


@given(
    st.binary(max_size=300), st.integers(1, 100), st.integers(1, 200), st.booleans(), st.sampled_from([None, TRAILER])
)
def test_any_split_decodes_the_same(data, size, step, signed, trailer):
    body, decoder = encoded(data, size, signed, trailer)
    assert b"".join(decoder.feed(body[start : start + step]) for start in range(0, len(body), step)) == data
    assert decoder.finish() == dict([trailer] if trailer else [])


def test_no_byte_of_a_signed_body_can_change_and_a_failed_decoder_stays_failed():
    for position in range(len(encoded(b"0123456789", 4, True, TRAILER)[0])):
        body, decoder = encoded(b"0123456789", 4, True, TRAILER)
        with pytest.raises(S3Error):
            decoder.feed(body[:position] + b"#" + body[position + 1 :])
            decoder.finish()
        with pytest.raises(S3Error):
            decoder.finish()


def test_a_flood_of_tiny_chunks_is_refused():
    with pytest.raises(S3Error, match="InvalidChunkSizeError"):
        ChunkDecoder(None, False).feed(b"1\r\nx\r\n" * 10_000)
