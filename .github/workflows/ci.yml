# This workflow has never been run: see "Hosted CI" in CONTRIBUTING.md.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      # .ci/run expects Debian and root. The specs that drop packets need to make a network namespace.
      image: node:20-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run

  mysql:
    name: MySQL 8.4
    runs-on: ubuntu-latest
    timeout-minutes: 30
    # Some of these specs also start a private MariaDB.
    container:
      image: node:20-bookworm
      options: --init
    services:
      mysql:
        image: mysql:8.4
        env:
          MYSQL_ROOT_PASSWORD: spec
          MYSQL_DATABASE: spec
        options: >-
          --health-cmd "mysqladmin ping --host=127.0.0.1" --health-interval 5s --health-retries 30
    env:
      DBPOOL_TEST_MYSQL_URL: mysql://root:spec@mysql:3306/spec
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update && apt-get install -y --no-install-recommends mariadb-server
        env:
          DEBIAN_FRONTEND: noninteractive
      # The specs cut logins short on purpose, and open many connections.
      - run: mariadb -h mysql -u root -pspec -e "set global max_connect_errors = 1000000, max_connections = 300"
      - run: npm ci --no-audit
      - run: npx jest spec/drivers spec/faults --testNamePattern 'mariadb|mysql'

  oracle:
    name: Oracle Free
    runs-on: ubuntu-latest
    timeout-minutes: 30
    services:
      oracle:
        image: gvenzl/oracle-free:23-slim
        env:
          ORACLE_RANDOM_PASSWORD: "true"
          APP_USER: spec
          APP_USER_PASSWORD: spec
        ports:
          - 1521:1521
        options: >-
          --health-cmd healthcheck.sh --health-interval 10s --health-timeout 5s --health-retries 30
    env:
      DBPOOL_TEST_ORACLE_URL: jdbc:oracle:thin:@//localhost:1521/FREEPDB1
      DBPOOL_TEST_ORACLE_USER: spec
      DBPOOL_TEST_ORACLE_PASSWORD: spec
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm ci --no-audit
      - run: npx jest spec/drivers spec/faults --testNamePattern '\(oracle\)'
