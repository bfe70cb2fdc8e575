# Written by `rdz calibrate`. Of the entries that fit a radio's settings, the newest is used.
# dBm at an isotropic antenna = dBFS + offset_db + cable_loss_db - antenna_gain_dbi
version: 1
antenna_gain_dbi: 2.0
cable_loss_db: 2.0
entries:
- kind: sim
  serial: sim-s0
  center_hz: 915000000.0
  sample_rate_hz: 2048000.0
  gain_db: 30.0
  offset_db: -40.0
  sigma_db: 0.5
  date: '2026-01-05'
  method: tone
