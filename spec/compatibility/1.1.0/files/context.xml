<?xml version="1.0" encoding="UTF-8"?>
<Context>
  <Resource name="jdbc/orders" auth="Container" type="javax.sql.DataSource"
            factory="org.apache.tomcat.jdbc.pool.DataSourceFactory"
            url="jdbc:mysql://db.invalid/orders?connectTimeout=4000&amp;useSSL=true"
            username="orders" password="a&lt;b" maxActive="30" maxWait="2000"
            removeAbandoned="true" validationQuery="select 1"/>
  <Resource name="jdbc/ledger" auth="Container" type="javax.sql.DataSource"
            url="jdbc:oracle:thin:@//db.invalid:1521/ledger" username="${LEDGER_USER:-ledger}"
            maxTotal="6" maxIdle="4" defaultReadOnly="true"/>
  <Resource name="mail/session" type="javax.mail.Session"/>
</Context>
