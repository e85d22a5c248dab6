# For `ctl controller --metrics 9464` on the same machine. docs/metrics.md has the changes for TLS and for standbys.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  # List every controller.
  - job_name: ctl-controller
    static_configs:
      - targets: ["127.0.0.1:9464"]

  # The leader lists the nodes, and fetches their metrics over the bus.
  - job_name: ctl-node
    http_sd_configs:
      - url: http://127.0.0.1:9464/sd
        refresh_interval: 30s
