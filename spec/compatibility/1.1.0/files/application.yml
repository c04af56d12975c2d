defaults: &hikari
  maximum-pool-size: 12
  connection-timeout: 5000

spring:
  profiles:
    active: live
  datasource:
    url: jdbc:postgresql://test.invalid/shop
    username: shop
    password: "007"
    hikari:
      <<: *hikari
      minimum-idle: 2
      data-source-properties:
        ApplicationName: shop
---
spring.config.activate.on-profile: live & !eu
spring:
  datasource:
    url: jdbc:postgresql://${LIVE_HOST:live.invalid}:5433/shop?sslmode=verify-full
    slowQueryThreshold: 250ms
    silenceCheck: 20s
---
spring.config.activate.on-profile: eu
spring.datasource.url: jdbc:postgresql://eu.invalid/shop
