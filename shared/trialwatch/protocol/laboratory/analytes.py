"""The usual names of common analytes, under SDTM's test codes, and what it takes to convert their units."""

import re
from functools import lru_cache
from typing import NamedTuple

from trialwatch.protocol.text import plain_term


class Analyte(NamedTuple):
    also_called: str
    grams_a_mole: float | None = None
    charge: int | None = None


# Where laboratories use a rounded factor, such as 88.4 for creatinine, the mass is the one that gives it.
ANALYTES = {
    "alt": Analyte("sgpt, gpt, alat, alanine aminotransferase, alanine transaminase"),
    "ast": Analyte("sgot, got, asat, aspartate aminotransferase, aspartate transaminase"),
    "bili": Analyte("tbil, tbili, t bil, t bili, total bili, bilirubin, t bilirubin, total bilirubin", 1e4 / 17.1),
    "alp": Analyte("alkp, alk phos, alkaline phosphatase"),
    "ggt": Analyte("gamma gt, gamma glutamyl transferase, gamma glutamyltransferase"),
    "ck": Analyte("cpk, creatine kinase"),
    "alb": Analyte("albumin"),
    "creat": Analyte("crea, creatinine, serum creatinine", 1e4 / 88.4),
    "urea": Analyte("", 60.06),
    "urean": Analyte("bun, urea nitrogen, blood urea nitrogen", 28.01),
    "urate": Analyte("uric acid", 168.11),
    "gluc": Analyte("glucose", 180.16),
    "chol": Analyte("cholesterol, total cholesterol", 386.65),
    "trig": Analyte("triglycerides", 885.7),
    "sodium": Analyte("na", 22.99, charge=1),
    "k": Analyte("potassium", 39.1, charge=1),
    "cl": Analyte("chloride", 35.45, charge=1),
    "ca": Analyte("calcium, total calcium", 40.08, charge=2),
    "mg": Analyte("magnesium", 24.305, charge=2),
    "phos": Analyte("phosphate, phosphorus", 30.97),
    "hgb": Analyte("hb, hemoglobin", 1e4 / 0.6206),
    "plat": Analyte("plt, platelets, platelet count"),
    "wbc": Analyte("leukocytes, white blood cells, white cell count, white blood cell count"),
    "neut": Analyte("anc, neutrophils, neutrophil count, absolute neutrophil count"),
    "lym": Analyte("lymphocytes, lymphocyte count, absolute lymphocyte count"),
}


def _words(name: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\s.,]+", name))


def names_of(code: str) -> list[str]:
    return [code, *filter(None, ANALYTES[code].also_called.split(", "))] if code in ANALYTES else [code]


_CODES = {_words(name): code for code in ANALYTES for name in names_of(code)}


@lru_cache(4096)
def code_of(analyte: str) -> str:
    """As for `Bilirubin, total` and `ALT (SGPT)`, but not `AST/ALT`. Any other name is its own code."""
    name = plain_term(analyte)
    codes = {_CODES.get(_words(part)) for part in re.split(r"[/()]", name) if part.strip()}
    return (codes.pop() if len(codes) == 1 else None) or name
