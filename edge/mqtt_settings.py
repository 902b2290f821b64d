"""The `[mqtt]` table, and the certificates and password that it names."""

import ssl
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, NoReturn, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from drivers.interface import InputError
from edge.broker import Broker
from pipelines.settings import Table

MAX_FILE_BYTES = 2**20
MAX_PASSWORD_BYTES = 65_535  # MQTT's own limit


def _valid_url(url: str) -> str:
    Broker.from_url(url)
    return url


FILE_SETTINGS = ("ca_file", "cert_file", "key_file", "password_file")


class MqttSettings(Table):
    """Validation reads no file, so that a unit's configuration also serves on a laptop."""

    model_config = ConfigDict(hide_input_in_errors=True)

    url: Annotated[str, AfterValidator(_valid_url), Field(repr=False)] = "mqtt://127.0.0.1"
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = Field(default=None, min_length=1, max_length=1000)
    password_file: Path | None = None
    encoding: Literal["json", "msgpack"] = "json"

    @model_validator(mode="after")
    def _check(self) -> Self:
        named = Broker.from_url(self.url)
        for key in ("ca_file", "cert_file", "key_file"):
            if getattr(self, key) and not named.tls:
                raise ValueError(f"{key} is for TLS, so url must begin with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file, the certificate of that key")
        if self.username and named.username:
            raise ValueError("the user is named twice, in url and in username. Keep one")
        if self.password_file and named.password:
            raise ValueError("the password is given twice, in url and in password_file. Keep one")
        if (self.password_file or named.password) and not (self.username or named.username):
            raise ValueError("a password needs a username")
        return self

    def broker(self) -> Broker:
        """Reads the files now, to find mistakes early, and again before each connection."""
        named = Broker.from_url(self.url)
        return replace(
            named,
            username=self.username or named.username,
            password=_password(self.password_file) if self.password_file else named.password,
            context=self._context() if named.tls else None,
            reread=self.broker,
        )

    def _context(self) -> ssl.SSLContext:
        if self.ca_file:
            context = _trusting("ca_file", self.ca_file)
        else:
            context = ssl.create_default_context()
        if self.cert_file:
            # OpenSSL has one error for a bad certificate and a bad key, so this is tried alone.
            _trusting("cert_file", self.cert_file)
            _load_identity(context, self.cert_file, self.key_file)
        return context


def _trusting(key: str, path: Path) -> ssl.SSLContext:
    problem = _mistake(
        key,
        path,
        "is not a PEM certificate. Name a file with a whole BEGIN CERTIFICATE block; "
        "`openssl x509 -inform der` converts a binary one.",
    )
    if b"CERTIFICATE-----" not in _read(key, path):
        raise problem
    try:
        return ssl.create_default_context(cafile=path)
    except OSError:
        raise problem from None


def _load_identity(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    key, path = ("key_file", key_file) if key_file else ("cert_file", cert_file)

    def refuse_to_prompt() -> NoReturn:
        raise _mistake(
            key,
            path,
            "needs a passphrase, and nobody is there to type it. Remove it with "
            "`openssl pkey -in OLD -out NEW`, and protect the file by its permissions.",
        )

    if b"PRIVATE KEY-----" not in _read(key, path):
        mend = "Name the file with BEGIN PRIVATE KEY in it." if key_file else "Set mqtt.key_file."
        raise _mistake(key, path, f"holds no PEM private key. {mend}")
    try:
        context.load_cert_chain(cert_file, path, password=refuse_to_prompt)
    except OSError as error:
        reason = getattr(error, "reason", None) or ""
        if "MISMATCH" in reason or reason == "NO_CERTIFICATE_ASSIGNED":
            problem = f"does not match the certificate {cert_file}. Install the two as a pair."
        elif "TOO_SMALL" in reason or "TOO_WEAK" in reason:
            problem = "is too weak for TLS, or its certificate is. Make a new pair."
        else:
            problem = "is not a whole PEM private key. Copy it again."
        raise _mistake(key, path, problem) from None


def _password(path: Path) -> str:
    try:
        lines = _read("password_file", path).decode("utf-8-sig").rstrip("\r\n").split("\n")
    except UnicodeDecodeError:
        raise _mistake("password_file", path, "is not UTF-8 text. Save it as UTF-8.") from None
    if len(lines) > 1 or not 0 < len(lines[0].encode()) <= MAX_PASSWORD_BYTES:
        raise _mistake("password_file", path, "is not one line. Put only the password in it.")
    return lines[0]


def _read(key: str, path: Path) -> bytes:
    try:
        # Opening a pipe would wait for ever, and it could not be read a second time.
        if path.exists() and not path.is_file():
            raise _mistake(key, path, "is not a plain file. Name the file itself.")
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES)
    except FileNotFoundError:
        raise _mistake(key, path, "does not exist. Copy it there, or correct the path.") from None
    except OSError as error:
        problem = (
            f"cannot be read: {error.strerror}. Let the service's user read it, as with "
            "`chgrp railmon` and `chmod 640`, and keep it outside /home."
        )
        raise _mistake(key, path, problem) from None


def _mistake(key: str, path: Path, problem: str) -> InputError:
    return InputError(f"mqtt.{key}: {path} {problem}")
