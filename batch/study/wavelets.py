"""Wavelet energy: the analyses of Woyte, Belmans and Nijs (2007)."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...models._arrays import Floats
from ...models.solar.station import date_to_day, to_datetime
from ...models.variability.spectrum import MAX_FAITHFUL_STEP_S, noon_stretch, solar_noons_ms, stretch_shape
from ...models.variability.wavelet import WaveletIndices
from ..dataset import Dataset
from .findings import Findings, Row, UnsupportedError
from .survey import SensorDay, series_of

# The paper's seven classes of mean clearness, each a tenth wide. The outer ones take what lies beyond.
_LOWEST_CLASS, _HIGHEST_CLASS = 0.1, 0.7


def study_wavelets(source: Dataset, days: Sequence[SensorDay], example: SensorDay, plant_kw: float) -> Findings:
    found, station = Findings(), source.station
    with found.attempt("wavelets"):
        if (shape := stretch_shape(station.step_s)) is None:
            raise UnsupportedError(f"at a step of {station.step_s:g} s the hours around noon hold too few readings")
        if not (noons := [(day, day.noon) for day in days if day.noon]):
            raise UnsupportedError(
                f"no day has sound readings, with the sun above 5°, for the {shape[0] * shape[1] / 3600:.1f} hours "
                "around noon"
            )
        if station.step_s > MAX_FAITHFUL_STEP_S:
            found.warnings.append(
                f"At a step of {station.step_s:g} s the quickest fluctuations are averaged away, so wavelet energy is "
                f"too low; the paper asks for {MAX_FAITHFUL_STEP_S:g} s or less"
            )
        by_class: defaultdict[str, list[Floats]] = defaultdict(list)
        for _, (_, clearness, indices, _) in noons:
            by_class[f"{min(max(clearness, _LOWEST_CLASS), _HIGHEST_CLASS):.1f}"].append(indices.cf_p)
            by_class["all"].append(indices.cf_p)
        found.tables["by_clearness"] = [
            {"clearness": name, "days": len(own)} | row
            for name, own in sorted(by_class.items())
            for row in _levels(WaveletIndices(shape[0], np.mean(own, axis=0)), plant_kw)
        ]
        found.tables["by_day"] = [
            {
                "date": day.indices.date,
                "sensor": day.sensor,
                "start": to_datetime(start_ms),
                "mean_clearness": clearness,
            }
            | {"cf_p": indices.cf_p.tolist()}
            for day, (start_ms, clearness, indices, _) in noons
        ]
        residual = max(noon[3] for _, noon in noons)
        found.facts = {"step_s": shape[0], "samples": shape[1], "plant_kw": plant_kw, "parseval_residual": residual}

        with found.attempt("periodogram"):
            if example.noon is None:
                raise UnsupportedError(f"{example.indices.date} has too little around noon; choose another with --day")
            day = date_to_day(example.indices.date)
            series = series_of(station, source.tracks([day])[example.sensor])
            noon_ms = int(solar_noons_ms(station, np.array([day]))[0])
            found.drawn["stretch"] = noon_stretch(station, series.sun.slot * station.step_ms, series.clearness, noon_ms)
    return found


def _levels(indices: WaveletIndices, plant_kw: float) -> list[Row]:
    columns = indices.persistence_s, indices.cf_p, indices.cf_e, indices.buffer_s, indices.buffer_s * plant_kw / 3600
    keys = "persistence_s", "cf_p", "cf_e", "buffer_s", "buffer_kwh"
    return [dict(zip(keys, row, strict=True)) for row in np.array(columns).T.tolist()]
