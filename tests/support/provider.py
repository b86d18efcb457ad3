"""A stand-in for an OpenID Connect provider, which signs whatever tokens a test wants."""

import json
import time
from functools import cache

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from tests.support.standin import Reply, StandIn

AUDIENCE = "maps"
_CURVES = {"ES256": ec.SECP256R1, "ES384": ec.SECP384R1, "ES512": ec.SECP521R1}


@cache
def private_key(name, algorithm):
    """The same key for the same arguments, as RSA keys are slow to make."""
    if algorithm in _CURVES:
        return ec.generate_private_key(_CURVES[algorithm]())
    if algorithm == "EdDSA":
        return ed25519.Ed25519PrivateKey.generate()
    return rsa.generate_private_key(65537, 2048)


def jwk_of(key, algorithm, **fields):
    return {**jwt.get_algorithm_by_name(algorithm).to_jwk(key, as_dict=True), **fields}


class Provider(StandIn):
    """A context manager. `keys` is what it publishes, by id, and at first holds the key "first".

    `discovery` overrides fields of the discovery document. Replace `respond` to make it misbehave.
    """

    def __init__(self, tls=None):
        super().__init__(self.answer, tls=tls)
        self.keys, self.discovery, self._algorithms = {}, {}, {}
        self.publish("first")

    @property
    def issuer(self):
        return f"{self.url}/realm"

    @property
    def settings(self):
        """The value of `access.oidc`."""
        return {"issuer": self.issuer, "audience": AUDIENCE}

    def publish(self, name, algorithm="ES256"):
        self._algorithms[name] = algorithm
        public = private_key(name, algorithm).public_key()
        self.keys[name] = jwk_of(public, algorithm, kid=name, alg=algorithm, use="sig")

    def token(self, roles=(), *, key="first", header=None, **claims):
        """An access token, good for five minutes. A claim or header field of None is left out."""
        now, algorithm = int(time.time()), self._algorithms.get(key, "ES256")
        usual = {"iss": self.issuer, "aud": AUDIENCE, "iat": now, "exp": now + 300, "roles": roles}
        payload = json.dumps(_present(usual | claims)).encode()
        header = _present({"kid": key, **(header or {})})
        return jwt.PyJWS().encode(payload, private_key(key, algorithm), algorithm, header)

    def answer(self, request):
        documents = {
            "/realm/.well-known/openid-configuration": {
                "issuer": self.issuer,
                "jwks_uri": f"{self.issuer}/keys",
                **self.discovery,
            },
            "/realm/keys": {"keys": list(self.keys.values())},
        }
        if request.path not in documents:
            return Reply("Not found", "text/plain", 404)
        return Reply(json.dumps(documents[request.path]), "application/json")


def _present(fields):
    return {name: value for name, value in fields.items() if value is not None}
