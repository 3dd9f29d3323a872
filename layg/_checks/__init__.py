"""How far the samples can be trusted: reweighting, the audit and the verdict."""
