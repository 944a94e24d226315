# Several pools, each with its own listener.
sessions:
  listen: 127.0.0.1:22121
  hash: fnv1a_64
  hash_tag: "{}"
  distribution: ketama
  timeout: 20000
  backlog: 1024
  preconnect: true
  auto_eject_hosts: true
  server_retry_timeout: 2000
  server_failure_limit: 3
  servers:
   - 127.0.0.1:11301:1 one
   - 127.0.0.1:11302:2 two
   - 127.0.0.1:11303:1 three

pages:
  listen: 127.0.0.1:22122
  hash: crc32a
  distribution: modula
  timeout: 20000
  server_connections: 2
  redis: false
  servers:
   - 127.0.0.1:11304:1
   - LocalHost:11305:3
