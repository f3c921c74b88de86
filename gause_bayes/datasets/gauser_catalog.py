"""gauseR's 42 data sets: what each holds, and how to read it."""

import re
from functools import partial

from gause_bayes.datasets import gauser_tables as shapes
from gause_bayes.datasets.gauser_tables import NoSeries, Recipe

_PUBLICATIONS = {
    "gause_1931_AmN": "Gause (1931), American Naturalist",
    "gause_1932_QR": "Gause (1932), Quarterly Review of Biology",
    "gause_1934_book": "Gause (1934), The Struggle for Existence",
    "gause_1934_science": "Gause (1934), Science",
    "gause_1936_AnE": "Gause et al. (1936), Journal of Animal Ecology",
    "huffaker_1963": "Huffaker et al. (1963)",
    "mclaren_1994": "McLaren and Peterson (1994)",
}


def source(name: str) -> str:
    """The publication, and the figure or table, that ``name`` stands for."""
    prefix = next(key for key in _PUBLICATIONS if name.startswith(key))
    parts = [_PUBLICATIONS[prefix]]
    if place := re.fullmatch(r"(_app)?_([ft])0?(.+)", name.removeprefix(prefix)):
        kind = "Appendix " * bool(place[1]) + {"f": "Figure", "t": "Table"}[place[2]]
        first, _, second = place[3].partition("_0")
        parts.append(f"{kind}s {first} and {second}" if second else f"{kind} {first}")
    return f"{', '.join(parts)}; digitised for gauseR by Mühlbauer et al. (2020)"


_TREATMENT = ("Treatment",)
_YEASTS = ("cerevisiae", "kephir")
_CILIATES = ("caudatum", "nasutum")
_MITES = ("agilis", "eruditus")
_TOTAL = "The mixture is left out: the table gives only the total of its two species."
_HALF = "Mixture also held a competitor, whose volumes are in {}. Fit one culture at a time."

_yeast = partial(Recipe, time_name="hour", value="Volume")
_daily = partial(Recipe, daily=True, cultures=_TREATMENT)

SETS: dict[str, Recipe | NoSeries] = {
    "gause_1931_AmN_f01": Recipe(
        "Flour beetles (Tribolium confusum) growing in two amounts of flour.",
        cultures=_TREATMENT,
        treatment="flour",
    ),
    "gause_1931_AmN_f02": NoSeries(
        "The size that flour beetle populations reach in four amounts of flour.",
        "it has one population size for each amount of flour",
    ),
    "gause_1931_AmN_f03": NoSeries(
        "The size that water flea (Moina macrocopa) populations reach at three temperatures.",
        "it has one population size for each temperature",
    ),
    "gause_1932_QR_t05": _yeast(
        "Saccharomyces cerevisiae growing at 5.7 to 41 °C, in three experiments.",
        cultures=("Experiment", "Treatment"),
        treatment="temperature",
        note="A culture's name is its experiment and its temperature.",
    ),
    "gause_1934_book_app_t01": _yeast(
        "Two yeasts, alone and mixed, in two experiments: volumes and cell counts.",
        value="Volume_Species",
        cultures=("Treatment", "Experiment"),
        note="Abundance is each species' volume. The cell counts are left out.",
    ),
    "gause_1934_book_app_t02": NoSeries(
        "Alcohol made by two yeasts, with and without air.",
        "it measures alcohol, not the yeast that made it",
    ),
    "gause_1934_book_app_t03": Recipe(
        "Paramecium aurelia and P. caudatum, alone and mixed, as counts.", cultures=_TREATMENT
    ),
    "gause_1934_book_app_t04": Recipe(
        "Two Paramecium species, alone and mixed, on one loop or half a loop of bacteria.",
        cultures=("Company", "Treatment"),
        treatment="ration",
        reshape=shapes.alone_beside_mixed,
    ),
    "gause_1934_book_app_t05": Recipe(
        "Stylonychia pustulata alone and with each of two Paramecium species, tube by tube.",
        cultures=_TREATMENT,
        reshape=shapes.means_only,
        note="These are the table's means over tubes. The single tubes are left out.",
    ),
    "gause_1934_book_f04": Recipe("Paramecium caudatum growing to saturation in six days."),
    "gause_1934_book_f09": _yeast("Saccharomyces cerevisiae growing to saturation, by volume."),
    "gause_1934_book_f10": _yeast(
        "Saccharomyces cerevisiae with its medium changed every 3, 12 or 24 hours, or never.",
        value="Individuals",
        cultures=_TREATMENT,
        treatment="medium_change",
    ),
    "gause_1934_book_f11": _yeast(
        "Saccharomyces cerevisiae and the alcohol that it builds up, in two cultures.",
        value="Yeast_Volume",
        cultures=_TREATMENT,
        note="The alcohol column is left out.",
    ),
    "gause_1934_book_f12": NoSeries(
        "The relative size of a yeast population at several levels of alcohol.",
        "it sets population size against alcohol",
    ),
    "gause_1934_book_f13": _yeast(
        "Two yeasts grown apart, and the total volume of their mixture.",
        species=_YEASTS,
        cultures=("Company",),
        reshape=shapes.all_alone,
        note=_TOTAL,
    ),
    "gause_1934_book_f14": _yeast(
        "Saccharomyces cerevisiae alone, and its share of a mixture with a second yeast.",
        cultures=_TREATMENT,
        note=_HALF.format("gause_1934_book_f15"),
    ),
    "gause_1934_book_f15": _yeast(
        "Schizosaccharomyces kephir alone, and its share of a mixture with a second yeast.",
        cultures=_TREATMENT,
        note=_HALF.format("gause_1934_book_f14"),
    ),
    "gause_1934_book_f16": _yeast(
        "A further series of two yeasts grown apart, and the total volume of their mixture.",
        species=_YEASTS,
        cultures=_TREATMENT,
        note=_TOTAL,
    ),
    "gause_1934_book_f18": _daily(
        "Paramecium caudatum and Stylonychia mytilus, alone and mixed, over four days."
    ),
    "gause_1934_book_f19": _daily(
        "Paramecium caudatum and Stylonychia mytilus, alone and mixed, over seven days."
    ),
    "gause_1934_book_f21": _daily(
        "Two Paramecium species grown apart, as counts and as volumes.",
        cultures=("Company",),
        reshape=shapes.all_alone,
        note="Abundance is the count. The volumes of the same cultures are left out.",
    ),
    "gause_1934_book_f22": Recipe(
        "Paramecium caudatum and P. aurelia, alone and mixed, by volume.",
        cultures=_TREATMENT,
        reshape=shapes.side_by_side,
    ),
    "gause_1934_book_f23": _daily(
        "Two Paramecium species grown apart on two amounts of food, by volume.",
        value="Volume",
        cultures=("Company", "Treatment"),
        treatment="ration",
        reshape=shapes.all_alone,
    ),
    "gause_1934_book_f24": _daily(
        "Two Paramecium species, alone and mixed, on the half-loop ration, by volume.",
        value="Volume",
    ),
    "gause_1934_book_f25": _daily(
        "Two Paramecium species, alone and mixed, on the one-loop ration, by volume.",
        value="Volume",
    ),
    "gause_1934_book_f26": _daily(
        "Stylonychia pustulata alone and with each of two Paramecium species.",
        reshape=shapes.by_partner,
    ),
    "gause_1934_book_f28": _daily(
        "Didinium, added on day 2, eats up Paramecium caudatum and then starves.",
        species=_CILIATES,
        note="The two cultures are the days before and after the predator was added.",
    ),
    "gause_1934_book_f29": Recipe(
        "Didinium wipes out Paramecium caudatum in four cultures, added at different stages.",
        species=_CILIATES,
        cultures=_TREATMENT,
        note="Didinium's volumes are left out. In culture 24 its counts start a day late.",
    ),
    "gause_1934_book_f30": Recipe(
        "Paramecium caudatum and Didinium in Osterhout's medium: both die out.", species=_CILIATES
    ),
    "gause_1934_book_f31": Recipe(
        "Paramecium caudatum and Didinium in oat medium: the prey outlasts the predator.",
        species=_CILIATES,
    ),
    "gause_1934_book_f32": Recipe(
        "Paramecium caudatum and Didinium, kept cycling by immigration every third day.",
        reshape=shapes.side_by_side,
    ),
    "gause_1934_book_f39.1": Recipe(
        "Paramecium bursaria feeding on the yeast Schizosaccharomyces pombe.",
        species=("pombe", "bursaria"),
    ),
    "gause_1934_science_f01": Recipe(
        "Paramecium caudatum and Didinium with immigration, as drawn in the Science paper.",
        reshape=shapes.side_by_side,
    ),
    "gause_1934_science_f02_03": Recipe(
        "Paramecium caudatum and P. aurelia, alone and mixed, by volume: gauseR's main example.",
        cultures=_TREATMENT,
        reshape=shapes.side_by_side,
    ),
    "gause_1936_AnE_f01": Recipe(
        "The mite Cheyletus eruditus preying on Aleuroglyphus agilis in wheat, millet or both.",
        treatment="medium",
        species=_MITES,
        cultures=_TREATMENT,
    ),
    "gause_1936_AnE_f03.1": Recipe(
        "Predator and prey mites over 80 days; the prey dies out and is brought back once.",
        species=_MITES,
    ),
    "gause_1936_AnE_f03.3a": Recipe(
        "Predator and prey mites with repeated immigration; the prey has only three counts.",
        species=_MITES,
    ),
    "gause_1936_AnE_f03.3b": Recipe(
        "Predator and prey mites with immigration every eighth day.", species=_MITES
    ),
    "gause_1936_AnE_t02": Recipe(
        "Predator and prey mites by life stage, from seven starting ratios on two foods.",
        value="Total_Individuals",
        species=_MITES,
        cultures=("Treatment", "Initial_Fraction", "Run"),
        treatment="medium",
        reshape=shapes.numbered_runs,
        note="Abundance is the total of all stages. A new run begins where time starts again.",
    ),
    "gause_1936_AnE_t03": Recipe(
        "Paramecium bursaria feeding on the yeast Saccharomyces exiguus, from 19 starting points.",
        time_name="time",
        species=("exiguus", "bursaria"),
        cultures=("Experiment",),
        note="Most cultures end in rows where both species are 0. They are kept as published, "
        "but look like padding after the last count.",
    ),
    "huffaker_1963": Recipe(
        "Cycles of the mite Eotetranychus sexmaculatus and its predator Typhlodromus occidentalis.",
        time_name="week",
        species=("sexmaculatus", "occidentalis"),
        cultures=_TREATMENT,
    ),
    "mclaren_1994_f03": Recipe(
        "Wolves, moose and the ring widths of balsam fir on Isle Royale, 1959 to 1994.",
        time_name="year",
        species=("fir", "moose", "wolf"),
        reshape=shapes.rings_for_fir,
        note="fir is the ring width in the west. The eastern fir and the AET column are left out.",
    ),
}
