version: 1
name: lake-field
broker: mqtt://127.0.0.1:1883
timezone: America/Denver
channel: {center_hz: 915 MHz, sample_rate_hz: 2.048 MHz}
boundary: {center: {x: 0, y: 0}, radius_m: 500, guard_m: 50}
transmitters:
  t1: {position: {x: 120, y: -40}, power_dbm: 30, pilot_dbm: 20, fallback_hz: [925 MHz]}
sensors:
  s01: {position: {x: 500, y: 0, height_m: 6}, radio: {kind: sim}, calibration: {offset_db: -40}}
receivers:
  observatory:
    position: {x: 620, y: 80}
    limit_dbm: -70
    band_hz: [902 MHz, 920 MHz]
    hours: [Mon-Fri 22:00-06:00]
