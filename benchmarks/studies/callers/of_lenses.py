"""A strong lens by lenstronomy."""

from typing import Any

import numpy as np

Fit = tuple[float, float | None, Any]


def with_lenstronomy(sampler: str, calls: int | None) -> Fit:
    """An isothermal sphere before a round source, whose brightness lenstronomy solves for."""
    from lenstronomy.Data.imaging_data import ImageData
    from lenstronomy.Data.psf import PSF
    from lenstronomy.ImSim.image_model import ImageModel
    from lenstronomy.LensModel.lens_model import LensModel
    from lenstronomy.LightModel.light_model import LightModel
    from lenstronomy.Util.simulation_util import data_configure_simple
    from lenstronomy.Workflow.fitting_sequence import FittingSequence

    data, psf = data_configure_simple(20, 0.2, 1000.0, 0.5), {"psf_type": "NONE"}
    centred = {"center_x": 0.0, "center_y": 0.0}
    lens, source = {"theta_E": 1.0} | centred, {"sigma": 0.2, "center_x": 0.1, "center_y": 0.0}
    model = ImageModel(ImageData(**data), PSF(**psf), LensModel(["SIS"]), LightModel(["GAUSSIAN"]))
    image = model.image([lens], [source | {"amp": 30.0}])
    data["image_data"] = np.random.default_rng(3).normal(image, 0.5)

    def ranges(truth: dict[str, float], fixed: dict[str, float]) -> list[list[dict[str, float]]]:
        low, high = ({name: value + side for name, value in truth.items()} for side in (-0.15, 0.3))
        return [[truth], [dict.fromkeys(truth, 0.1)], [fixed], [low], [high]]

    fit = FittingSequence(
        {"multi_band_list": [[data, psf, {}]], "multi_band_type": "multi-linear"},
        {"lens_model_list": ["SIS"], "source_light_model_list": ["GAUSSIAN"]},
        {},
        {},
        {"lens_model": ranges(lens, centred), "source_model": ranges(source, {})},
    )
    (found,) = fit.fit_sequence([["Nautilus", {"n_live": 500, "n_eff": 2500}]])
    return found[4], found[5], found[1][:, 0]
