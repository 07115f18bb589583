"""What the server's settings ask of gRPC and of the machine."""

import datetime
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from ctsolver import InputError
from ctsolver_server.settings import Settings

PEM = serialization.Encoding.PEM


def self_signed(key, folder):
    name, now = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")]), datetime.datetime.now()
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False)
    certificate = builder.sign(key, None if isinstance(key, ed25519.Ed25519PrivateKey) else hashes.SHA256())
    files = SimpleNamespace(certificate=folder / "certificate.pem", key=folder / "key.pem")
    files.certificate.write_bytes(certificate.public_bytes(PEM))
    files.key.write_bytes(key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    return files


@pytest.mark.parametrize("curve", [None, ec.SECP256R1(), ec.SECP384R1()], ids=["RSA", "P-256", "P-384"])
def test_a_key_that_is_accepted_completes_a_handshake(curve, tmp_path):
    files = self_signed(ec.generate_private_key(curve) if curve else rsa.generate_private_key(65537, 2048), tmp_path)
    with ThreadPoolExecutor(1) as threads:
        server = grpc.server(threads)
        port = server.add_secure_port("127.0.0.1:0", Settings.credentials(files))
        server.start()
        trust = grpc.ssl_channel_credentials(files.certificate.read_bytes())
        options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", "localhost")]
        with (
            grpc.secure_channel(f"127.0.0.1:{port}", trust, options) as channel,
            pytest.raises(grpc.RpcError) as answer,
        ):
            channel.unary_unary("/no/method")(b"")
        server.stop(0).wait()
    assert answer.value.code() == grpc.StatusCode.UNIMPLEMENTED


@pytest.mark.parametrize("curve", [None, ec.SECP521R1(), ec.SECP256K1()], ids=["Ed25519", "P-521", "secp256k1"])
def test_a_key_that_grpc_cannot_use_is_refused_at_the_start(curve, tmp_path):
    files = self_signed(ec.generate_private_key(curve) if curve else ed25519.Ed25519PrivateKey.generate(), tmp_path)
    with pytest.raises(InputError, match="gRPC cannot use this kind of key"):
        Settings.credentials(files)
