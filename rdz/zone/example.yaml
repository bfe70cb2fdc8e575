# One file describes the zone, and every machine gets the same copy. It holds no secrets.
# Relative paths start at this file. Check it with `rdz check`.
version: 1
name: lake-field                  # topics start with rdz/<name>/
broker: mqtt://127.0.0.1:1883     # or mqtts:// for TLS
period_s: 1                       # how often nodes report and fusion publishes

channel: {center_hz: 915 MHz, sample_rate_hz: 2.048 MHz}

# Places are {x: , y: } in metres east and north, or {lat: , lon: }. Any may have height_m.
# Instead of a circle, give `polygon: [place, place, ...]`, or `file: FILE` for KML, GeoJSON, GPX or a shapefile.
boundary:
  center: {x: 0, y: 0}
  radius_m: 500
  guard_m: 50                     # no transmitter may stand this close to the boundary

transmitters:
  t1:
    position: {x: 120, y: -40}
    power_dbm: 30                 # all that it radiates (EIRP)
  t2:
    position: {x: -200, y: 150}
    power_dbm: 30
    pilot_dbm: 20                 # where the pilot is only part of the transmission
    bandwidth_hz: 1 MHz           # the width that it occupies

# These radios are simulated, so the file runs as it stands. Real ones look like these:
#   radio: {kind: pluto, uri: "ip:192.168.2.1", gain_db: 30}
#   radio: {kind: rtlsdr, serial: "00000001", gain_db: 29.7}
#   calibration: {path: s01.calibration.yaml}      # written by `rdz calibrate`
sensors:
  s01:
    position: {x: 500, y: 0}
    radio: {kind: sim}            # only this sensor's own node needs it
    calibration: {offset_db: -40} # dBm = dBFS + offset_db; without it the node reports dBFS
  s02: {position: {x: 250, y: 433}, radio: {kind: sim}, calibration: {offset_db: -40}}
  s03: {position: {x: -250, y: 433}, radio: {kind: sim}, calibration: {offset_db: -40}}
  s04: {position: {x: -500, y: 0}, radio: {kind: sim}, calibration: {offset_db: -40}}
  s05: {position: {x: -250, y: -433}, radio: {kind: sim}, calibration: {offset_db: -40}}
  s06: {position: {x: 250, y: -433}, radio: {kind: sim}, calibration: {offset_db: -40}}

# survey: drive-test.csv          # readings taken further out, used together with the sensors

# The neighbours to protect.
receivers:
  observatory:
    position: {x: 620, y: 80}
    limit_dbm: -70                # for all transmitters together
    risk: 0.05                    # the accepted chance that the true power is over the limit
