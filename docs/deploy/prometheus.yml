# Scrapes a server that was started with --http 127.0.0.1:7434.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: qbound
    # For a server with TLS and tokens:
    # scheme: https
    # tls_config: {ca_file: ca.pem}
    # authorization: {credentials_file: read-token}
    # For thousands of links, take little more than the alerts need:
    # params: {set: [brief]}
    static_configs:
      - targets: ["127.0.0.1:7434"] # in a cluster, every server
