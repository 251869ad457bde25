"""What a dialled device remembers between runs."""

import os
import secrets
import tempfile
from pathlib import Path

from ._cursor import number_of
from ._json import encode, object_of


class Memory:
    def __init__(self, path: Path) -> None:
        self._path = path
        is_new = not path.exists()
        kept = {"id": secrets.token_hex(8)} if is_new else object_of(path.read_bytes())
        id, secret, after = kept.get("id"), kept.get("secret"), kept.get("after")
        # To start afresh here would open a paired device to whoever asks first.
        if not isinstance(id, str) or not isinstance(secret, str | None) or after and number_of(after) is None:
            raise ValueError(f"{path} is not a device's state; delete it to reset the device")
        self.id: str = id
        self.secret: str | None = secret
        self.after: str | None = after or None
        if is_new:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.keep(None, None)

    def keep(self, secret: str | None, after: str | None) -> None:
        """Replaces the file whole, so that a power cut leaves the old state or the new. Its mode is 0600."""
        descriptor, draft = tempfile.mkstemp(dir=self._path.parent, prefix=f".{self._path.name}.")
        try:
            with open(descriptor, "w") as file:
                file.write(encode(id=self.id, secret=secret, after=after))
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self._path)
        finally:
            Path(draft).unlink(missing_ok=True)
        self.secret, self.after = secret, after
