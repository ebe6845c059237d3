"""Settings that came over the air, which lie over the file's. New ones get one trial start."""

from pathlib import Path


class Overlay:
    def __init__(self, data_dir: Path) -> None:
        self.folder = data_dir / "update"
        self.kept = self.folder / "settings.toml"
        self.trial = self.folder / "trial.toml"
        self.tried = self.folder / "tried"

    def for_this_start(self) -> Path:
        """A trial that has had its start, and was not kept, has failed."""
        if self.trial.exists() and not self.tried.exists():
            self.tried.touch()
            return self.trial
        self.trial.unlink(missing_ok=True)
        self.tried.unlink(missing_ok=True)
        return self.kept

    def keep_trial(self) -> None:
        self.trial.replace(self.kept)
        self.tried.unlink()
