"""Model files: plain JSON with a format version, in the folder that `--models` names."""

from pathlib import Path

import msgspec

from tollwise.errors import InputError
from tollwise.policies.paywall.prospect import Prospect
from tollwise.streams.files import replacing
from tollwise.streams.limits import MAX_FIGURE

FORMAT = 1
PAYWALL_FILE = "paywall.json"


class _Versioned(msgspec.Struct):
    format: int


class PaywallModel(_Versioned):
    # A digest of the figures, which decisions carry as `model`.
    version: str
    utility: str
    horizon: int
    unseen_article: Prospect
    articles: dict[str, Prospect]


def save_paywall(model: PaywallModel, folder: Path) -> Path:
    with replacing(folder / PAYWALL_FILE) as sink:
        sink.write(msgspec.json.encode(model) + b"\n")
    return folder / PAYWALL_FILE


def load_paywall(folder: Path | None) -> PaywallModel | None:
    """The folder's paywall model, if it has one."""
    if folder is None:
        return None
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder of models; `tollwise fit` makes one")
    path = folder / PAYWALL_FILE
    try:
        raw = path.read_bytes()
        stored = msgspec.json.decode(raw, type=_Versioned).format
        if stored != FORMAT:
            raise InputError(f"{path}: format {stored} needs a newer Tollwise than this one")
        model = msgspec.json.decode(raw, type=PaywallModel)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not a paywall model: {error}") from None
    for prospect in (model.unseen_article, *model.articles.values()):
        huge = max(map(abs, msgspec.structs.astuple(prospect))) > 100 * MAX_FIGURE
        if huge or min(prospect.cost, prospect.onward_cost) < 0:
            raise InputError(f"{path}: not a paywall model: a cost is negative, or a figure huge")
    return model
