"""The density of each stated prior at the posterior's draws, which power scaling needs."""

import json

import numpy as np
import xarray as xr

from offtake.spec.priors import distributions


def add_log_prior(tree: xr.DataTree) -> None:
    """Densities that the tree has already are kept."""
    if "posterior" not in tree.children:
        return
    posterior, stated = tree["posterior"].to_dataset(), json.loads(tree.attrs["assessment"])
    found = tree["log_prior"].to_dataset() if "log_prior" in tree.children else xr.Dataset()
    for name in json.loads(tree.attrs["estimated"]):
        # Where regions are pooled, the prior is on their centre.
        saved = f"{name}_centre" if f"{name}_centre" in posterior else name
        if saved in found or name not in stated["priors"]:
            continue
        draws = posterior[saved]
        density = draws.copy(data=np.zeros(draws.shape)).drop_attrs()
        for group, prior in distributions(stated["priors"][name]).items():
            if not group or group in draws[draws.dims[2]]:
                at = {draws.dims[2]: group} if group else {}
                density.loc[at] = prior.scipy().logpdf(draws.sel(at))
        found[saved] = density
    if found:
        tree["log_prior"] = found
