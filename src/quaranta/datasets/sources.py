"""The address, hash and credit of each published file."""

from quaranta.datasets.downloads import Download

_CIVIL_PROTECTION = "pcm-dpc/COVID-19/449e9d3bfca786ffab3b95b32775747eecb1a110"
_COUNTS = "Daily counts: Dipartimento della Protezione Civile, CC BY 4.0."
_BERTUZZO = "COVID-19-routes/geography-paper/feb5af8405eca8b9d6ecd4168e1b391364446779/input_data"

REGIONS = Download(
    "regions",
    f"{_CIVIL_PROTECTION}/dati-regioni/dpc-covid19-ita-regioni.csv",
    "37d40b8af512944978bc7b05a00f61bd56a2d5c26d42aa00d187a1d3e07042fa",
    _COUNTS,
)
PROVINCES = Download(
    "provinces",
    f"{_CIVIL_PROTECTION}/dati-province/dpc-covid19-ita-province.csv",
    "f6b7a9ae4b4fd225d6090ea5f8ea4051d110e8b2dcb6c4dde1e056d0e6be41e5",
    _COUNTS,
)
CENSUS = Download(
    "census",
    f"{_BERTUZZO}/Population_data.mat",
    "e2954f0f11a9f67473f4db4a3934422ee8056c0cddeb26ef46def89740ee95f2",
    "Population (2019) and commuting (2011 census): ISTAT, as prepared by Bertuzzo et al. (2020).",
)
MOBILITY = Download(
    "mobility",
    f"{_BERTUZZO}/MobilityReduction_data.mat",
    "69204c33707a8d26d9a3c6e3953103452f715917924daa731134138b2798cf8b",
    "Travel under lockdown: Pepe et al. (2020), as prepared by Bertuzzo et al. (2020).",
)
ADMISSIONS = Download(
    "admissions",
    f"{_BERTUZZO}/Epi_data.mat",
    "3b2f27fbe9581467e73dedb947f9736866e31204bd592bc8f27c65552de15590",
    "Hospital admissions: as reconstructed by Bertuzzo et al. (2020).",
)
JOBS = Download(
    "jobs",
    "fortelex/hiveline/e6d85d8ecf77f286c940c157d4dace28d2987fce/"
    "data/employment/employment_thousand_person_nuts3.csv",
    "39cf5f718c709e7cdd44d47d681704c75bf312c27ffdc35bb92c2b22593f5e79",
    "Jobs by province and sector in 2020: Eurostat, nama_10r_3empers.",
)
INCOME = Download(
    "income",
    "Luca-DB/covid_provincia/3f894cd7252a861867f00b045847bfef94bc6fec/"
    "dati/Redditi_e_principali_variabili_IRPEF_su_base_comunale_CSV_2019.csv",
    "fd7d7eb34e494c7fc11a48325873ce17ada94c9e042531a541f1272510b196a0",
    "Taxable income by municipality in 2019: Ministry of Economy and Finance.",
)
CODES = Download(
    "codes",
    "ondata/covid19italia/21dfc0fd4f42f1fa5ed742bb1e0ae6bacacdca26/"
    "risorse/Elenco-codici-statistici-e-denominazioni-al-01_01_2020.csv",
    "288bb627b9ac8de3ac39f0899e6d00af01043d917b99b7c09adeff79eeff7c2f",
    "Province and NUTS codes: ISTAT.",
)
GOOGLE = Download(
    "google",
    "Tungcg1906/Life-Data-Epidemiology/9a0cc185ffee6b53621655215104361f37187047/"
    "Data/2020_IT_Region_Mobility_Report.csv",
    "dfb354fef59d90413494a1ee84aefb5ec58ae048e472edbe9ebf443069db691e",
    "Visits to shops and leisure: Google COVID-19 Community Mobility Reports.",
)
REGIONS_2021 = Download(
    "regions_2021",
    "pcm-dpc/COVID-19/2d0bc9dcfb2c40611f3e7b6af013ee80f14e12aa/"
    "dati-regioni/dpc-covid19-ita-regioni.csv",
    "d3c45d7b56314aa57414c6c8becba680a147a925677048af88a290776c96b2d4",
    _COUNTS,
    cached_as="dpc-covid19-ita-regioni-2021.csv",
)
TIERS = Download(
    "tiers",
    "imcatta/restrizioni_regionali_covid/8421c2ad7e58b285b90b6d81b94d648076f49eda/dataset.csv",
    "2ca9790f5bff8d2c9ff3c5ef675cb765c5a8de12140ab72574722aac55365f4d",
    "Tiers by region and day: imcatta/restrizioni_regionali_covid, MIT, from the areas of the "
    "Dipartimento della Protezione Civile.",
    cached_as="restrizioni-regionali.csv",
)
DOSES = Download(
    "doses",
    "italia/covid19-opendata-vaccini/bf139ab3039a7bf9425c898a645e7edf445c70c5/"
    "dati/somministrazioni-vaccini-summary-latest.csv",
    "7f4324b881c1f0f4e2e0681be64ea7c6f9db3de1725a83ed9e2e255350922e06",
    "Vaccine doses: the Italian government's open data, CC BY 4.0.",
)
FIGARO = Download(
    "figaro",
    "bancaditalia/BeforeIT.jl/ffe526866d8a61c56acbec2aa31c27257f843584/"
    "data/italy/calibration/figaro/2010.mat",
    "5aa67cf5c89ae10986ae1e5b57a106e76be6874c52ffe8a53a84ee47a8a0e343",
    "Input-output table of 2016: Eurostat's FIGARO, as prepared for the Bank of Italy's BeforeIT.",
    cached_as="figaro-italy.mat",
)

_DAEDALUS = "jameel-institute/daedalus.data/c97c1b8ce803b94fa8dbf16123707386d4a1b070/inst/extdata"
_JAMEEL = "the Jameel Institute's daedalus.data, MIT"
COUNTRY_ECONOMIES = Download(
    "country_economies",
    f"{_DAEDALUS}/country_data.csv",
    "8ebfadc45fe5dcc5c6900118dae2e3b7990b40c63b4d5750907399295a877b49",
    f"Jobs, national income and the OECD's value added by sector: {_JAMEEL}.",
)
COUNTRY_SECTORS = Download(
    "country_sectors",
    f"{_DAEDALUS}/sectorcontacts.csv",
    "6ffaa7484b02a006eda9673023d7c6a4735075e05d7d576ad95789a1a6576c97",
    COUNTRY_ECONOMIES.credit,
)
COUNTRY_BEDS = Download(
    "country_beds",
    f"{_DAEDALUS}/hospital_capacity_raw.csv",
    "4c17057188f7be18bfecf23597ba198f87cd84b291a828ac36a4933d1de45767",
    f"Hospital beds per thousand people: {_JAMEEL}.",
)
