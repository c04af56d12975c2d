name: shop
local:
  url: ${DB_URL}
  user: ${DB_USER}
  password: ${DB_PASSWORD}
  maxSize: 2
  pipeline: true
  queryTimeout: 30s
  slowQueryThreshold: 20ms
