# An irregular zone in latitude and longitude, with three neighbours and no sensors yet: `rdz plan` places them.
version: 1
name: salt-flat
broker: mqtts://127.0.0.1:8883
channel: {center_hz: 915 MHz, sample_rate_hz: 2.048 MHz}
boundary:
  guard_m: 50
  polygon:
    - {lat: 40.7500, lon: -113.8600}
    - {lat: 40.7490, lon: -113.8460}
    - {lat: 40.7540, lon: -113.8430}
    - {lat: 40.7560, lon: -113.8500}
    - {lat: 40.7605, lon: -113.8520}
    - {lat: 40.7580, lon: -113.8620}
transmitters:
  t1: {position: {lat: 40.7525, lon: -113.8490}, power_dbm: 30}
  t2: {position: {lat: 40.7565, lon: -113.8560}, power_dbm: 30}
  t3: {position: {lat: 40.7525, lon: -113.8570}, power_dbm: 30}
receivers:
  farm: {position: {lat: 40.7515, lon: -113.8440}, limit_dbm: -70}
  relay: {position: {lat: 40.7600, lon: -113.8570}, limit_dbm: -70}
  observatory: {position: {lat: 40.7484, lon: -113.8540}, limit_dbm: -75, risk: 0.01}
