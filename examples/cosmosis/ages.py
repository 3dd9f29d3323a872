"""A likelihood that leaves only its ln L: the universe is older than its oldest stars."""

from cosmosis import DataBlock, option_section
from scipy.special import log_ndtr


def setup(options: DataBlock) -> tuple[float, float]:
    return options[option_section, "oldest"], options[option_section, "error"]


def execute(block: DataBlock, config: tuple[float, float]) -> int:
    oldest, error = config
    margin = (block["cosmological_parameters", "age"] - oldest) / error
    block["likelihoods", "ages_like"] = float(log_ndtr(margin))
    return 0
