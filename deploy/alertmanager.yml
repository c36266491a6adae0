# Alerts are shown on Alertmanager's page. To be told of them, give the receiver a way to reach you:
#   webhook_configs: [{url: "https://example.com/alerts"}]
route:
  receiver: you
  group_by: [alertname, source] # a cause that breaks many streams sends one message

receivers:
  - name: you
