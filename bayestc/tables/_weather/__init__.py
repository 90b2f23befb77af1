"""Rain gauges and thermometers, from plain tables or from the hourly files of the KNMI."""

# _read      tables to each station's readings
# _rain      a column of rain as millimetres; _totals knows and takes apart running totals
# _celsius   a column of temperatures as °C

from bayestc.tables._weather._read import Quantity as Quantity, read_weather as read_weather
