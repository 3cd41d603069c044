"""Where an installation keeps its things."""

import hashlib
import os
import secrets
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import platformdirs
from django.core.exceptions import ImproperlyConfigured

DATABASE_NAME = "callwarden"
MIN_MASTER_KEY_CHARS = 32
# The kernel allows about 100 bytes, and the socket's own name needs some.
_MAX_SOCKET_FOLDER_BYTES = 80


def write_private(path: Path, text: str) -> None:
    """Create a file that only we can read, whole or not at all. An existing one stays."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    try:
        path.hardlink_to(draft)
    except FileExistsError:
        pass
    finally:
        draft.unlink()


@dataclass(frozen=True)
class Installation:
    data_dir: Path

    @classmethod
    def from_environment(cls) -> "Installation":
        folder = os.environ.get("CALLWARDEN_DATA_DIR") or platformdirs.user_data_dir("callwarden")
        return cls(Path(folder).expanduser().resolve())

    @property
    def embeds_postgres(self) -> bool:
        return not os.environ.get("DATABASE_URL")

    @property
    def embeds_redis(self) -> bool:
        return not os.environ.get("REDIS_URL")

    @property
    def database_url(self) -> str:
        if not self.embeds_postgres:
            return os.environ["DATABASE_URL"]
        host = quote(str(self.socket_folder("postgres")), safe="")
        return f"postgresql://{DATABASE_NAME}@/{DATABASE_NAME}?host={host}"

    @property
    def redis_url(self) -> str:
        if not self.embeds_redis:
            return os.environ["REDIS_URL"]
        return f"unix://{self.socket_folder('valkey')}/valkey.sock"

    def folder(self, name: str) -> Path:
        """A folder in the data folder, closed to other users."""
        try:
            self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            (self.data_dir / name).mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise ImproperlyConfigured(
                f"Cannot use the data folder {self.data_dir}: {error.strerror}. "
                "CALLWARDEN_DATA_DIR chooses another."
            ) from None
        return self.data_dir / name

    def socket_folder(self, name: str) -> Path:
        """`folder(name)`, by a path that is short and plain enough for a socket's address."""
        folder = self.folder(name)
        if len(bytes(folder)) <= _MAX_SOCKET_FOLDER_BYTES and quote(str(folder)) == str(folder):
            return folder
        links = Path(f"/tmp/callwarden-{os.geteuid()}")
        links.mkdir(mode=0o700, exist_ok=True)
        info = links.lstat()
        if info.st_uid != os.geteuid() or info.st_mode != stat.S_IFDIR | 0o700:
            raise ImproperlyConfigured(f"{links} must be a folder that only this user can open.")
        link = links / hashlib.sha256(bytes(folder)).hexdigest()[:24]
        with suppress(FileExistsError):
            link.symlink_to(folder)
        return link

    def master_key(self) -> str:
        """From the environment, or else made on first use and kept in the data folder."""
        if not (key := os.environ.get("CALLWARDEN_MASTER_KEY")):
            path = self.folder("keys") / "master.key"
            if not path.exists():
                write_private(path, secrets.token_urlsafe(48))
            key = path.read_text()
        if len(key.strip()) < MIN_MASTER_KEY_CHARS:
            raise ImproperlyConfigured(
                f"CALLWARDEN_MASTER_KEY needs at least {MIN_MASTER_KEY_CHARS} characters."
            )
        return key.strip()
