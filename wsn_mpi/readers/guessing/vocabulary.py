"""The words and numbers that the guesses go by."""

import re

# The roles of columns. Titles are as `normalise_title` writes them.

NODE_WORDS = "node nodeid sensor sensorid mote moteid"
# Other titles for the column of nodes, in groups that are tried in turn.
NODE_FALLBACKS = (
    "id",
    "name",
    "stationid stationsid deviceid entityid loggerid siteid locationid numersta numero",
    "station stn device capteur knoten",
    "nom label site location",
)
# Any title that may name the nodes, such as "deviceName" or "site_no".
NAME_TITLE = (
    r"^(id|name|nom|label|uuid|mac|sn|serial(no|number)?|dev(eui|addr)|n?(node|sensor|mote|station"
    r"|stn|site|device|dev|logger|probe|instrument|gauge|buoy|platform|entity|location|room|meter"
    r"|point|place|city|well|feature|capteur|knoten)s?(id|no|nr|num|number|code|name|nm|eui)?)$"
)
UPTIME_WORDS = "millis micros uptime elapsed runtime elapsedtime"
# For each role, groups of normalised titles that are tried in turn.
ROLE_WORDS = {
    "node": (NODE_WORDS, *NODE_FALLBACKS[:-1]),
    "time": (
        "timestamp datetime timeutc unixtime zeitstempel zeitpunkt horodatage messdatum",
        "time date zeit uhrzeit datum heure temps",
        "epoch ts t times seconds step sample round",
    ),
    "value": (
        "value val wert messwert valeur re real",
        "reading measurement observation temperature temp t",
    ),
}
# Titles of a column that says which quantity each row measures.
QUANTITY_TITLES = (
    "variable quantity parameter parametercode param metric field measurement unit units element"
)

# Words for a row or a column that sums up others.
SUMMARY_WORDS = (
    "total totals sum summe gesamt somme mean means average averages avg ave mittel mittelwert "
    "moyenne promedio media ø median min minimum max maximum range spread std stdev stddev sd "
    "count trend summary subtotal"
)

# Columns that are no sensors.

# By the whole title, as `normalise_title` writes it.
NOT_SENSOR_TITLES = {
    "a counter": r"index|unnamed\d*|(entry|row|record|sample|scan|line|packet|frame)"
    r"(id|no|num(ber)?)?|nr|no|rn|count(er)?|seq(uence)?(no|num(ber)?)?|lfdnr"
    r"|(f|frame|packet|msg|message|boot)c(ou)?nt(up)?",
    "an id": r"id|sn|serial(no|number)?|mac|(firmware|software|hardware|fw)(ver(sion)?)?|version"
    r"|(site|station|sensor|device|logger|node)(no|nr|num(ber)?|code)",
    "a clock": r"year|season|month|week|(week)?day|hour|minute|second|doy|elapsed\w*"
    r"|(up|run|unix)time\w*|millis|micros|epoch|timestamp|ticks|timezone|tz|utcoffset",
    "a flag": r"status|flags?|quality|qc|qa|qn\d*|errors?|err|valid|crc|checksum|eor"
    r"|(high|low)?(alarm|warning)(level|limit)?",
    "a coordinate": r"lat(itude)?|lon(g(itude)?)?|lng|alt(itude)?|elev(ation)?|easting|northing",
    "the logger's own state": r"v?batt?(ery)?(v|mv|volts?|voltage|level|percent|pct)?"
    r"(min|avg)?|rssi|snr|lqi|sat(ellite)?s",
}
# By the last word of the title, as in "T1_flag".
NOT_SENSOR_ENDINGS = {"id": "an id"} | dict.fromkeys(
    ("flag", "qc", "qa", "qf", "quality", "status", "valid", "cd"), "a flag"
)

# Words in the title of a column that judges readings, or that names their time zone.
FLAG_WORDS = (
    "flag flags flagged qc qa qf qn qflag qartod quality qual qualitat qualite qualifier "
    "qualifiers status state valid validity cd attributes error err fault alarm approval"
)
ZONE_TITLE = (
    r"tz(cd|name|id)?|timezone(name|abbreviation|id)?|zeitzone|(utc|gmt|tz|timezone)offset[a-z]*"
)
# Words in a flag that reject a reading, that doubt it, and that find no fault in it.
BAD_WORDS = "bad fail failed failure invalid error erroneous fault faulty rejected"
DOUBT_WORDS = "suspect suspicious questionable dubious doubtful uncertain outlier spike missing"
GOOD_WORDS = "good pass passed ok valid correct unknown unevaluated evaluated performed applied"

# Units and quantities.

# Each unit as messages write it, and its spellings in lower case without spaces.
UNITS = {
    "°C": r"â?[°º*?\ufffd]c|deg(rees?)?[_.]?c(elsius)?|celsius|gradc|oc|c",
    "°F": r"â?[°º*?\ufffd]f|deg(rees?)?[_.]?f(ahrenheit)?|fahrenheit|f",
    "K": r"°?k|kelvins?|deg(rees?)?[_.]?k(elvin)?",
    "%": r"%|%r\.?[hf]\.?|rh%|percent(age)?|pct",
    "hPa": r"hpa|mbar|mb|millibars?",
    "lux": r"lx|lux",
    "V": r"v|volts?",
    "m/s": r"m/s|ms-1|mps",
    "m/s²": r"m/s\^?2",
    "km/h": r"km/h|kmh|kph",
    "kn": r"kn|kts?|knots?",
    "degrees": r"°|deg[t]?|degrees?(_?(north|east|true))?",
    "m": r"m|met(er|re)s?",
    "ft": r"ft|feet",
    "µg/m³": r"[uμ]g/m\^?3|[uμ]gm-3",
    "W/m²": r"w/m\^?2|wm-2",
    "m³/m³": r"m\^?3/m\^?3",
    "m³/s": r"m\^?3/s|m3s-1",
    "ft³/s": r"ft\^?3/s|cfs",
    "µS/cm": r"[uμ]s/cm",
    "lum/ft²": r"lum/ft2",
}
_PLAIN_UNITS = (
    "Pa kPa bar psi inHg mmHg mV mA W kW Wh kWh mph mm cm km ppm ppb dB dBA dBm Hz kg "
    "mg/L mg/m3 g/m3 mS/cm NTU PSU L/min mm/h Ohm"
)
UNITS |= {unit: re.escape(unit.lower()) for unit in _PLAIN_UNITS.split()}
# Elsewhere these may be parts of a sensor's name, as in "temp_in".
LENGTHS = {
    "km": r"kilomet(er|re)s?",
    "cm": r"centimet(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "ft": r"foot|ft\.",
    "in": r"in|inch(es)?",
    "yd": r"yds?|yards?",
    "mi": r"mi|miles?",
}
QUANTITIES = {
    "temperature": "temp temperature temperatures temperatur temperatura tmp",
    "dew point": "dew dewpt dewpoint taupunkt",
    "humidity": "rh hum humid humidity humidite humedad feuchte feuchtigkeit luftfeuchte",
    "pressure": "pres press pressure baro barometer druck luftdruck pression",
    "voltage": "volt volts voltage bat batt battery vbat spannung",
    "light": "light lux illuminance intensity luminosity",
    "wind": "wind windspeed wspd gust",
    "direction": "direction wdir winddir",
    "rain": "rain rainfall precip precipitation",
    "moisture": "moisture vwc",
    "conductivity": "conductivity",
    "CO2": "co2",
    "signal strength": "rssi",
}

# Numbers that stand for no reading.

# These are taken for missing unless another reading is within half their size.
USUAL_MARKS = (-999, -999.9, -999.99, -9999, -9999.9, -32767, -32768, -99999)
SUSPECT_MARKS = (
    *(-127, 85, -99, -99.9, -99.99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999),
    *(-6999, -7999, 255, 327.67, -327.68, 655.35, 3276.7, -3276.8, 6553.5, 32767, 65535),
    *(-273.15, 4294967295, 2147483647, -2147483648),
)
"""These could be real readings, so they are left out only if they are also far from the others.

85 and −127 are a DS18B20's codes for a reset and a broken wire; many others are integers' limits.
"""
