"""What operators watch and steer: metrics, MQTT, the HTTP API and the console."""
