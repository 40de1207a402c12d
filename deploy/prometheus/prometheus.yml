global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: crossgate # alerts.yml looks for this name
    static_configs:
      # Give a gateway and its standby one `pair` label, and each pair another: labels: { pair: chicago }
      - targets: ["gateway:9539"]
    # For a gateway with listen.http_tls:
    # scheme: https
    # tls_config: { ca_file: ca.pem }
