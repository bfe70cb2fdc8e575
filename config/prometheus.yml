# Scrapes `rdz fusion zone.yaml --metrics-port 9477`. The alert rules expect the job's name to be rdz.

global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - prometheus-rules.yml

scrape_configs:
  - job_name: rdz
    static_configs:
      - targets: ["127.0.0.1:9477"]  # One for each zone.
