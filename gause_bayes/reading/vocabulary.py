"""What the names of columns usually mean, in English and the other common languages of tables."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_BRACKETS = re.compile(r"[(（][^()（）]*[)）]|\[[^\[\]]*\]")
_WELL = re.compile(r"[A-Pa-p](0?[1-9]|1\d|2[0-4])")
#: With no other sign of a plate, fewer columns than this may be species or replicates.
FEWEST_WELLS = 6


def _fold(text: str) -> str:
    parts = unicodedata.normalize("NFKD", text.casefold())
    return "".join(part for part in parts if not unicodedata.combining(part))


def _set(text: str) -> frozenset[str]:
    return frozenset(_fold(text).split())


YEAR = _set("year years yr yrs jahr jahre année an año anno ano jaar år vuosi rok год 年 年份 연도")
MONTH = _set("month months mon mo monat mois mes mese maand månad miesiąc месяц 月")
DAY = _set(
    "day days tag tage jour jours día días giorno giorni dag dagen päivä dzień den gün "
    "день дни сутки ημέρα 日 天 天数 日数 일"
)
HOUR = _set("hour hours hr hrs stunde stunden heure heures hora horas ore uur час часы 小时")
DATE = _set("date dates datetime timestamp datum fecha data tarih дата 日期 日付 날짜")
DAY_OF_YEAR = _set("doy yday julian jday")
WEEK = _set("week weeks wk woche semaine semana неделя")
QUARTER = _set("quarter qtr quartal trimestre")
TIME = (YEAR | QUARTER | MONTH | WEEK | DAY | HOUR | DATE | DAY_OF_YEAR) | _set(
    "time times timepoint timestep elapsed minute minutes mins second seconds sec "
    "generation generations gen dpi hpi zeit uhrzeit zeitpunkt temps tiempo "
    "tempo tijd tid aika czas čas zaman время χρόνος 时间 時間 시간"
)
#: Names that mean time only where no better column does.
MAYBE_TIME = _set("t step tick ticks census transfer passage period cycle survey visit season age")
TIME_UNITS = TIME | _set("t d h w y s min")
_SPELLINGS_OF_UNITS = {
    "year": YEAR,
    "month": MONTH,
    "week": WEEK,
    "day": DAY | _set("d"),
    "hour": HOUR | _set("h"),
    "minute": _set("minute minutes min mins"),
    "second": _set("second seconds sec s"),
}
#: The hours in each unit of time. A year and a month are their means.
HOURS_IN = dict(zip(_SPELLINGS_OF_UNITS, (8766, 730.5, 168, 24, 1, 1 / 60, 1 / 3600), strict=True))
_AROUND_TIME = _set(
    "sampling sample sampled census survey collection collected observation obs count study exp "
    "experiment experimental incubation culture since after post from start inoculation in of the "
    "meas measurement read relative no nr num number point step decimal calendar utc local "
    "d h s min t"
)

SPECIES = _set(
    "species sp spp taxon taxa organism genus otu asv art arten espèce especie especies specie "
    "soort gatunek laji вид 物种 種 種名 종"
)
#: Kinds of one organism, which are as often grown apart as together.
STRAIN = _set("strain strains genotype clone isolate mutant")
MAYBE_SPECIES = _set("name variable key animal strain genotype clone type series population label")
VALUE = _set(
    "abundance abundances abund count counts value values density densities dens n number numbers "
    "individuals ind population pop biomass biovolume volume cells cfu od size cover pelts catch "
    "cpue concentration amount anzahl dichte wert abondance nombre effectif densité abundancia "
    "densidad conteo cantidad aantal численность количество 数量 個体数"
)
#: Places whose species live together. Those of one replicate or treatment need not.
VESSEL = _set(
    "culture cultures tube flask jar bottle vial beaker dish well tank cage pot microcosm mesocosm "
    "vessel chemostat reactor plot quadrat transect site station location locality island lake "
    "pond region community subject kultur standort cultivo sitio parcela cultura культура 培养"
)
CULTURE = VESSEL | _set(
    "treatment treatments trt treat replicate replicates rep repl replication plate block "
    "experiment expt trial run condition batch scenario behandlung ansatz replikat wiederholung "
    "traitement réplicat tratamiento réplica tratamento вариант повторность 处理"
)
#: Names of labels that may mark a culture or a single sample; their values decide.
IDENTIFIER = _set("id sample group series unit code line file label index no nr row obs record")
REMARK = _set(
    "note notes comment comments remark remarks observer observers recorder counter initials "
    "operator technician by source reference citation paper figure table flag quality qc units "
    "weather bemerkung bemerkungen kommentar notiz remarque commentaire notas observaciones"
)
#: Labels that divide a population, so that their rows are neither cultures nor repeats.
SUBDIVISION = _set(
    "sex stage instar age class size season measure measurement metric statistic variable"
)
COVARIATE = _set(
    "temp temperature temperatur temperatura sst celsius ph rain rainfall precip precipitation "
    "humidity salinity conductivity turbidity oxygen o2 co2 irradiance photoperiod nao enso pdo "
    "ndvi depth elevation altitude latitude longitude lat lon area effort dose dilution medium "
    "nutrient nutrients nitrogen nitrate ammonium phosphate phosphorus glucose alcohol ethanol "
    "signal rate ratio proportion fraction survival mortality recruitment dead deaths births eggs "
    "sd se sem std stdev stderr err error var variance cv ci lower upper lwr upr setpoint "
    "predicted fitted residual length weight height moisture richness diversity shannon speed "
    "sigma immigration harvest harvested degree degrees wavelength температура 温度"
)
#: Covariates only as a whole name: a snow goose is a species.
MAYBE_COVARIATE = _set(
    "snow light wind food water do long min max mean average avg median percent age sex level "
    "resource substrate flow pressure climate fire drought winter summer"
)
TOTAL = _set(
    "total totals totale totaal totaux subtotal sum sums summe gesamt somme suma "
    "итого всего 合计 合計"
)
ERROR = _set("sd se sem std stdev stderr err error sigma")
#: Measures of a whole community.
BULK = _set("od od600 od595 absorbance turbidity biomass qpcr")
#: Wells of medium alone.
BLANKS = _set("blank blanks blk medium media control")
READS = _set("otu asv reads")
SUMMARY = TOTAL | _set("mean means average avg median sd se stdev min max mittelwert moyenne")
UNITS = (TIME_UNITS | VALUE) | _set(
    "unit units thousand thousands million millions animals per ml l g kg mg cc text yyyy"
)
#: Names of treatments and of parts of one population, which head columns as species do.
NOT_SPECIES = _set(
    "control ctrl treated treatment low high warm cold ambient male males female females adult "
    "adults juvenile juveniles larvae pupae calves"
)
ALONE = _set("alone mono monoculture monocultures separate separately isolated isolation pure solo")
MIXED = _set("mixed mix mixture together competition coculture combined polyculture")

_MONTHS = (
    "january jan januar jänner janvier janv enero ene gennaio januari janeiro",
    "february feb februar février févr fév febrero febbraio februari fevereiro",
    "march mar märz mär mrz mars marzo maart mrt março",
    "april apr avril avr abril abr aprile",
    "may mai mayo maggio mag mei maio maj",
    "june jun juni juin junio giugno giu junho",
    "july jul juli juillet juil julio luglio lug julho",
    "august aug août agosto ago augustus",
    "september sep sept septembre septiembre settembre setembro",
    "october oct oktober okt octobre octubre ottobre ott outubro",
    "november nov novembre noviembre novembro",
    "december dec dezember dez décembre diciembre dic dicembre dezembro",
)
_MONTH_NUMBERS = {name: n for n, names in enumerate(_MONTHS, 1) for name in _set(names)}


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """The number of the month that a word names."""
    return _MONTH_NUMBERS.get(_fold(word).rstrip("."))


def bare(name: str) -> str:
    """A name without the units in brackets."""
    return " ".join(_BRACKETS.sub(" ", name).split())


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, without case, accents or units: ``Time_h (x)`` is ``time, h``."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", bare(name[:200]) or name[:200])
    return tuple(re.findall(r"[^\W_]+", _fold(spaced)))


def spelling(name: str) -> str:
    """One spelling for ``E. coli``, ``e_coli`` and ``E.coli (cfu)``."""
    return re.sub(r"[\s._]|(?<=\w)-(?=\w)", "", _fold(bare(name) or name)) or name


def has(name: str, meaning: frozenset[str]) -> bool:
    """Whether any word of the name has this meaning."""
    return not meaning.isdisjoint(words(name))


def only(name: str, meaning: frozenset[str]) -> bool:
    """Whether the name has this meaning and no other: ``Tube no.`` has, ``tube worms`` has not."""
    padding = {"id", "no", "nr", "num", "number", "name", "code", "label", "of", "grand"}
    return has(name, meaning) and all(word in meaning or word in padding for word in words(name))


def means_time(name: str) -> bool:
    """Whether the name is surely that of a time: ``Sampling day`` is, ``day length`` is not."""
    parts = tuple(word for word in words(name) if not word.isdigit())
    if len(parts) > 2 and parts[0] in TIME and parts[1] in ("since", "after", "post", "from"):
        return True
    if len(parts) == 1 and re.fullmatch(r"(time|day|date|year)\d+", parts[0]):
        return True
    return not TIME.isdisjoint(parts) and all(p in TIME or p in _AROUND_TIME for p in parts)


def time_unit(name: str) -> str | None:
    """The one unit of time that a name gives, if any: ``hour`` for ``Time (h)``."""
    parts = words(re.sub(r"[()\[\]]", " ", name))
    units = [unit for unit, names in _SPELLINGS_OF_UNITS.items() if not names.isdisjoint(parts)]
    return units[0] if len(units) == 1 else None


def means_optical(name: str) -> bool:
    """Whether a name is that of an optical density, such as ``OD750`` or the corrected ``ODc``."""
    return any(re.fullmatch(r"od(c|\d*)|abs|absorbance|turbidity", word) for word in words(name))


def means_percent(name: str) -> bool:
    """Whether a name says that its numbers are percentages."""
    return bool(re.search(r"(?i)%|percent|(?<![a-z])pct(?![a-z])", name))


def means_unit(text: str) -> bool:
    """Whether a cell of a header reads as a unit."""
    return bool(re.search(r"^[(\[]|[/%°µμ^#×]|^x? ?'?(10|000)|\bper\b", text)) or only(text, UNITS)


def is_well(cell: object) -> bool:
    """Whether a cell is a name such as ``A1`` or ``H12``."""
    return isinstance(cell, str) and bool(_WELL.fullmatch(cell))


def are_wells(names: Sequence[str]) -> bool:
    """Whether names are those of a plate's wells, and not of replicates such as N1 to N6."""
    if not all(map(is_well, names)):
        return False
    rows = {name[0].upper() for name in names}
    enough = len(names) >= FEWEST_WELLS and (len(rows) > 1 or rows == {"A"})
    return enough or any(name[1] == "0" for name in names)


def higher_ranks(names: Sequence[str]) -> list[str]:
    """The taxa that include others, as ``k__Bacteria`` does ``k__Bacteria|g__Vibrio``."""
    parents = {name.rpartition("|")[0] for name in names}
    return [name for name in names if name and name in parents]


def find_name(name: str, known: Sequence[str]) -> str | None:
    """The one of the ``known`` names that is meant, whatever its case, spaces and units."""
    if name in known:
        return name
    for key in (str.casefold, loose_name, spelling):
        if len(fitting := [other for other in known if key(other) == key(name)]) == 1:
            return fitting[0]
    return None


def loose_name(name: str) -> str:
    """One spelling for ``2``, ``2.0`` and ``02``, and for ``A1``, ``a1`` and ``A01``."""
    return re.sub(r"^([a-z]?)0*(\d+)(\.0*)?$", r"\1\2", name.casefold())
