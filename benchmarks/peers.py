"""What a user would do without rdz: least-squares path loss, then PyKrige on each source's residuals."""

import numpy as np
from pykrige.ok import OrdinaryKriging

from fusion.links import Links
from fusion.model.pathloss import PathLossModel
from rdz.arrays import FloatArray


def pykrige_per_source(links: Links, places_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Power and sigma, places by sources."""
    path_loss = PathLossModel(links)
    links, power_db = path_loss.links, path_loss.trend_db(places_m)
    sigma_db = np.empty_like(power_db)
    for source in range(len(links.sources.ids)):
        own = links.source == source
        kriging = OrdinaryKriging(*links.rx_m[own, :2].T, path_loss.residuals_db[own], variogram_model="exponential")
        shadowing_db, variance = kriging.execute("points", *places_m[:, :2].T)
        power_db[:, source] += shadowing_db
        sigma_db[:, source] = np.sqrt(np.maximum(variance, 0))
    return power_db, sigma_db
