apiVersion: 1

providers:
  - name: crossgate
    folder: Crossgate
    type: file
    options:
      path: /etc/crossgate/dashboards
