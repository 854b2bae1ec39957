"""The service's settings, read from TRIALWATCH_* environment variables."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL

from trialwatch.delivery.mail import MailFolder, SmtpServer, check_address
from trialwatch.delivery.webhook import check_url
from trialwatch.protocol.fields import Label, matching
from trialwatch.protocol.problems import InvalidInput, Problem, problems_in


def _url_of(*schemes: str) -> AfterValidator:
    def check(secret: SecretStr) -> SecretStr:
        try:
            url = urlsplit(secret.get_secret_value())
            if url.scheme in schemes and url.port != 0:
                return secret
        except ValueError:
            pass  # its own message could quote the password
        raise ValueError(f"should look like {schemes[0]}://user:password@host:port")

    return AfterValidator(check)


def _redis(secret: SecretStr) -> SecretStr:
    url = urlsplit(secret.get_secret_value())
    if url.query or not url.hostname or not re.fullmatch(r"/?[0-9]*", url.path):
        raise ValueError("should look like redis://host:6379/0, ending in a database's number and no options")
    return secret


def _smtp(secret: SecretStr) -> SecretStr:
    SmtpServer.from_url(secret.get_secret_value())
    return secret


def _web_address(secret: SecretStr) -> SecretStr:
    check_url(secret.get_secret_value())
    return secret


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TRIALWATCH_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("trialwatch-data")
    admin_token: SecretStr | None = None
    database_url: Annotated[SecretStr, _url_of("postgresql", "postgres")] | None = None
    owner_database_url: Annotated[SecretStr, _url_of("postgresql", "postgres")] | None = None
    redis_url: Annotated[SecretStr, _url_of("redis", "rediss"), AfterValidator(_redis)] | None = None
    stream_url: Annotated[SecretStr, _url_of("redis", "rediss"), AfterValidator(_redis)] | None = None
    signing_key_file: Path | None = None
    smtp_url: Annotated[SecretStr, _url_of("smtp", "smtps"), AfterValidator(_smtp)] | None = None
    mail_from: Annotated[str, AfterValidator(check_address)] = "trialwatch@localhost"
    public_url: Annotated[str, matching(r"https?://[!-~]+", "write it as https://host")] = "http://127.0.0.1:8000"
    stall_seconds: Annotated[float, Field(gt=0, le=86_400)] = 120
    log_format: Literal["json", "text"] | None = None  # by default, text on a terminal and JSON elsewhere
    metrics_host: str = "127.0.0.1"
    metrics_port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    heartbeat_url: Annotated[SecretStr, AfterValidator(_web_address)] | None = None
    feed_wait_seconds: Annotated[float, Field(ge=0, le=60)] = 5
    heartbeat_seconds: Annotated[float, Field(ge=1, le=86_400)] = 60
    rate_limit: Annotated[float, Field(ge=0, le=1_000_000)] = 100
    rate_burst: Annotated[int, Field(ge=1, le=1_000_000_000)] = 500_000
    lock_seconds: Annotated[float, Field(ge=1, le=86_400)] = 60
    session_idle_minutes: Annotated[int, Field(ge=5, le=1440)] = 30
    session_hours: Annotated[int, Field(ge=1, le=168)] = 12
    oidc_issuer: Annotated[str, AfterValidator(check_url)] | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_name: Label = "your organisation"

    @field_validator("oidc_client_id")
    @classmethod
    def _goes_with_an_issuer(cls, client: str | None, others: ValidationInfo) -> str | None:
        if "oidc_issuer" in others.data and (client is None) != (others.data["oidc_issuer"] is None):
            raise ValueError("goes with TRIALWATCH_OIDC_ISSUER; set both or neither")
        return client

    @classmethod
    def from_environment(cls, **overrides: Any) -> Self:
        try:
            return cls(**{name: value for name, value in overrides.items() if value is not None})
        except ValidationError as error:
            named = (Problem((f"TRIALWATCH_{p.path[0]}".upper(),), p.message) for p in problems_in(error))
            raise InvalidInput(named) from None

    @property
    def database(self) -> str | URL:
        if self.database_url:
            return self.database_url.get_secret_value()
        return URL.create("sqlite", database=str(self.sqlite_file))

    @property
    def sqlite_file(self) -> Path:
        return self.data_dir / "trialwatch.db"

    @property
    def broker(self) -> str:
        if self.redis_url is None:
            raise InvalidInput("set TRIALWATCH_REDIS_URL to the Redis that the workers use")
        return self.redis_url.get_secret_value()

    @property
    def key_file(self) -> Path:
        return self.signing_key_file or self.data_dir / "signing-key.pem"

    @property
    def mailer(self) -> SmtpServer | MailFolder:
        if self.smtp_url:
            return SmtpServer.from_url(self.smtp_url.get_secret_value())
        return MailFolder(self.data_dir / "mail")
