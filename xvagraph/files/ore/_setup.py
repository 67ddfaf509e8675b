"""`ore.xml`: the date, the other files, and what is asked for."""

import datetime as dt
import os
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element

from xvagraph._errors import InputError, Problems
from xvagraph.files._text import cleaned, quoted
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._values import date, flag, listed, number

#: Our name for each file of <Setup>. Each may be several, between commas.
_FILES = {
    "trades": "portfolioFile",
    "market": "marketDataFile",
    "fixings": "fixingDataFile",
    "curves": "curveConfigFile",
    "conventions": "conventionsFile",
    "todays_market": "marketConfigFile",
}
#: Parameters about ORE's own reports, logs, engines and speed, or about products that we refuse anyway.
_IDLE_SETUP = """
    outputPath logFile logMask logRootPath progressLogFile progressLogRotationSize progressLogToConsole
    structuredLogFile structuredLogRotationSize pricingEnginesFile observationModel nThreads
    lazyMarketBuilding continueOnError allowModelBuilderFallbacks buildFailedTrades dividendDataFile
    referenceDataFile scriptLibrary currencyConfiguration counterpartyFile baseCurrency
    csvCommentReportHeader csvSeparator csvQuoteChar csvEolMarker reportNaString reportBufferSize
    entireMarket allFixings eomInflationFixings useMarketDataFixings ignoreFixingLead ignoreFixingLag
    enrichIndexFixings
""".split()  # noqa: SIM905
_IDLE_SIMULATION = """
    active pricingEnginesFile observationModel cubeFile scenariodump scenarioDumpFile
    aggregationScenarioDataFileName aggregationScenarioDataDump storeFlows storeSurvivalProbabilities
    storeSensis storeCreditStateNPVs amc amcCg amcTradeTypes amcPricingEnginesFile amcCgPricingEnginesFile
    xvaCgRegressionOrder xvaCgSensitivityConfigFile xvaCgBumpSensis xvaCgUseRedBlocks
    xvaCgUseExternalComputeDevice salvageCorrelationMatrix
""".split()  # noqa: SIM905
_IDLE_XVA = """
    active cubeFile nettingSetCubeFile cptyCubeFile scenarioFile hyperCube useDoublePrecisionCubes
    exposureProfiles cva dva marginalAllocationLimit rawCubeOutputFile
    netCubeOutputFile timeAveragedNettedExposureOutputFile fullInitialCollateralisation
    flipViewBorrowingCurvePostfix flipViewLendingCurvePostfix dimModel dimQuantile dimHorizonCalendarDays
    dimRegressionOrder dimRegressors dimScaling dimEvolutionFile dimRegressionFiles dimOutputNettingSet
    dimOutputGridPoints dimLocalRegressionEvaluations dimLocalRegressionBandwidth kvaCapitalDiscountRate
    kvaAlpha kvaRegAdjustment kvaCapitalHurdle kvaOurPdFloor kvaTheirPdFloor kvaOurCvaRiskWeight
    kvaTheirCvaRiskWeight cvaSensiGrid cvaSensiShiftSize
""".split()  # noqa: SIM905
_NOT_PRODUCED = (
    *("collateralFloor", "dim", "mva", "kva", "cvaSensi", "creditMigration"),
    "exposureProfilesByTrade",
)
_PRODUCED = ("npv", "simulation", "xva", "calibration")
_CALCULATIONS = {name: name for name in ("Symmetric", "AsymmetricCVA", "AsymmetricDVA", "NoLag")}
_FLOWS = {"Unspecified": None, "NonePay": "unpaid", "BothPay": "paid"}


@dataclass
class Setup:
    """`files` has the paths of each kind of file, and `markets` the market configuration of each purpose."""

    date: dt.date = dt.date.min
    files: dict[str, list[Path]] = field(default_factory=dict)
    implies_todays_fixings: bool = False
    exercises_breaks: bool = False
    markets: dict[str, str] = field(default_factory=dict)
    currency: str = ""
    bank: str | None = None
    quantile: float = 0.95
    calculation: str = "Symmetric"
    flows: str | None = None
    #: With FVA or COLVA asked for, the names of the curves for "borrowing" and "lending", which may be empty.
    funding: dict[str, str] = field(default_factory=dict)
    colva: bool = False
    not_produced: list[str] = field(default_factory=list)


def read_setup(root: Element, path: Path, problems: Problems) -> Setup:
    """Notes what is not supported in `problems`. Raises if the date or a file's name cannot be told."""
    setup, faults = Setup(), Problems()
    analytics: dict[str, Element] = {}
    for analytic in root.iterfind("Analytics/*"):
        if analytics.setdefault(kind := analytic.get("type", "").strip(), analytic) is not analytic:
            faults.append(f"the analytic {quoted(kind)} is there twice. Keep one.")
    names: dict[str, list[str]] = {}
    folder = ""
    with faults.gather(), Fields(root) as top:
        top.ignore(["Logging", "Analytics"])
        for markets in top.elements("Markets"):
            setup.markets |= {each.get("name", ""): (each.text or "").strip() for each in markets}
        if len(sections := top.elements("Setup")) != 1:
            raise InputError("<ORE> needs one <Setup>.")
        with faults.gather(), Fields.of_parameters(sections[0]) as fields:
            folder = _general(fields, setup, names)
    for kind, read in (("simulation", _simulation), ("xva", _xva)):
        if kind not in analytics:
            faults.append(f'there is no <Analytic type="{kind}">, which exposures and CVA need. Add it.')
            continue
        with faults.gather(), Fields.of_parameters(analytics[kind]) as fields:
            read(fields, setup, names)
    for kind, analytic in analytics.items():
        with faults.gather():
            if kind not in _PRODUCED and Fields.of_parameters(analytic).get("active", flag, False):
                setup.not_produced.append(quoted(kind)[1:-1])
    problems += (f"{path.name}: {fault}" for fault in faults)
    if len(names) < len({*_FILES, "holidays", "simulation", "netting_sets"}):
        raise InputError(*problems)
    base = _input_folder(path, folder, names["simulation"][0])
    setup.files = {kind: [base / name for name in each] for kind, each in names.items()}
    return setup


def _path(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{quoted(text)} is no file name.")
    return text.replace("\\", "/")


def _paths(text: str) -> list[str]:
    return listed(_path(text)) or [text]


def _general(fields: Fields, setup: Setup, names: dict[str, list[str]]) -> str:
    fields.ignore(_IDLE_SETUP)
    setup.date = fields.need("asofDate", date)
    setup.implies_todays_fixings = fields.get("implyTodaysFixings", flag, False)
    fields.only("includeTodaysCashFlows", flag, False)
    fields.only("includeReferenceDateEvents", flag, False)
    fields.only("useAtParCouponsCurves", flag, True)
    fields.only("useAtParCouponsTrades", flag, True)
    folder = fields.get("inputPath", _path, "")
    for kind, tag in _FILES.items():
        names[kind] = fields.get(tag, _paths, []) if kind == "fixings" else fields.need(tag, _paths)
    names["holidays"] = fields.get("calendarAdjustment", _paths, [])
    return folder


def _simulation(fields: Fields, setup: Setup, names: dict[str, list[str]]) -> None:
    fields.ignore(_IDLE_SIMULATION)
    fields.only("includeTodaysCashFlows", flag, False)
    fields.only("includeReferenceDateEvents", flag, False)
    setup.currency = fields.get("baseCurrency", str.upper, "")
    names["simulation"] = [fields.need("simulationConfigFile", _path)]


def _xva(fields: Fields, setup: Setup, names: dict[str, list[str]]) -> None:
    fields.ignore(_IDLE_XVA)
    names["netting_sets"] = [fields.need("csaFile", _path)]
    for switch in ("flipViewXVA", "dynamicCredit", "firstMporCollateralAdjustment"):
        fields.only(switch, flag, False)
    setup.exercises_breaks = fields.get("exerciseNextBreak", flag, False)
    currency = fields.get("baseCurrency", str.upper, setup.currency)
    if setup.currency not in ("", currency):
        fields.refuse("a baseCurrency that differs between the analytics simulation and xva")
    setup.currency = currency
    setup.bank = fields.get("dvaName", cleaned, None)
    curves = {role: fields.get(f"fva{role.title()}Curve", cleaned, "") for role in ("borrowing", "lending")}
    fva, setup.colva = fields.get("fva", flag, False), fields.get("colva", flag, False)
    if fva or setup.colva:
        setup.funding = curves if fva else dict.fromkeys(curves, "")
    setup.quantile = fields.get("quantile", number, 0.95)
    setup.calculation = fields.choice("calculationType", _CALCULATIONS, "Symmetric")
    setup.flows = fields.choice("mporCashFlowMode", _FLOWS, "Unspecified")
    setup.not_produced += [name for name in _NOT_PRODUCED if fields.get(name, flag, False)]
    if fields.get("allocationMethod", str.lower, "none") != "none":
        setup.not_produced.append("allocationMethod")


def _input_folder(job: Path, folder: str, name: str) -> Path:
    """ORE counts `inputPath` from where it is started, which the file's own place nearly always tells.

    The current folder comes last, so that one job never picks up the files of another.
    """
    given, here = PurePosixPath(folder), job.parent
    starts = [here, here / os.pardir, Path()]
    candidates = [start / given for start in starts]
    if given.parts and Path(os.path.abspath(here)).parts[-len(given.parts) :] == given.parts:  # noqa: PTH100
        candidates.insert(0, here)
    found = (each for each in candidates if os.path.exists(each / name))  # noqa: PTH110 (Path.exists can raise)
    return next(found, candidates[0])
