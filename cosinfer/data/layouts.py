"""The column names of other tools' output: COSORE and PyChamberFlux."""

import re

import pandas as pd

from cosinfer.data.cells import NumberReader, labels
from cosinfer.data.sheet import Sheet
from cosinfer.data.vocabulary import Meaning

_FLUX = "pmol m-2 s-1"


def _cosore(sheet: Sheet) -> dict[str, Meaning]:
    begin = "CSR_TIMESTAMP_BEGIN" if "CSR_TIMESTAMP_BEGIN" in sheet.headers else "CSR_TIMESTAMP_END"
    known = {
        begin: Meaning("time"),
        "CSR_PORT": Meaning("series"),
        "CSR_FLUX_CH4": Meaning("flux", "nmol m-2 s-1", "ch4"),
    }
    for header in sheet.headers:
        if found := re.fullmatch(r"CSR_(T|SM)(\d+(?:\.\d+)?)", header):
            name, unit = ("temperature", "degC") if found[1] == "T" else ("moisture", "m3 m-3")
            known[header] = Meaning(f"{name}_{float(found[2]):g}cm", unit)
    sheet.notes.append("Read as a COSORE data set.")
    return known


def _pychamberflux(sheet: Sheet) -> dict[str, Meaning]:
    known = {
        "doy_utc": Meaning("time", "doy0"),
        "ch_no": Meaning("series"),
        "cos_chb": Meaning("mixing_ratio", "ppt", "cos"),
        "pres": Meaning("pressure", "Pa"),
        **{f"fcos_{method}": Meaning("flux", _FLUX, "cos") for method in ("lin", "rlin", "nonlin")},
    }
    chamber = labels(sheet.cells[sheet.find("ch_no")]).str.removesuffix(".0")
    for stem, found in (
        ("T_soil_ch", Meaning("temperature", "degC")),
        ("w_soil_ch", Meaning("moisture", "m3 m-3")),
    ):
        probes = {
            h.removeprefix(f"{stem}_"): i for i, h in enumerate(sheet.headers) if h.startswith(f"{stem}_")
        }
        if probes:
            reader, picked = (
                NumberReader(sheet, probes.values(), None, ()),
                pd.Series(float("nan"), index=chamber.index),
            )
            for number, position in probes.items():
                picked = picked.mask(chamber == number, reader.read(position)[0])
            sheet.cells = sheet.cells.iloc[:, : len(sheet.headers)].copy()
            sheet.cells[len(sheet.headers)] = picked
            sheet.headers.append(f"{stem}_N")
            known[f"{stem}_N"] = found
    sheet.notes.append(
        "Read as PyChamberFlux output: each row takes the soil sensors of its ch_no, and the "
        "chamber's own air "
        "(cos_chb). se_fcos_* is a curve-fit error only, and is used only if mapped to flux_sd."
    )
    known |= {f"se_fcos_{method}": Meaning("", _FLUX) for method in ("lin", "rlin", "nonlin")}
    return known | {"cos_atmb": Meaning("", "ppt")}


def layout(sheet: Sheet) -> dict[str, Meaning] | None:
    """What each header means, if the sheet has a known layout. An empty name gives a unit alone."""
    if sum(header.startswith("CSR_") for header in sheet.headers) > 1:
        return _cosore(sheet)
    if {"doy_utc", "ch_no"} <= set(sheet.headers):
        return _pychamberflux(sheet)
    return None
