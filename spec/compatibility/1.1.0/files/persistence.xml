<?xml version="1.0" encoding="UTF-8"?>
<persistence xmlns="https://jakarta.ee/xml/ns/persistence" version="3.0">
  <persistence-unit name="stock">
    <properties>
      <property name="hibernate.connection.url" value="jdbc:mariadb://db.invalid/stock"/>
      <property name="hibernate.connection.username" value="stock"/>
      <property name="hibernate.c3p0.min_size" value="2"/>
      <property name="hibernate.c3p0.max_size" value="9"/>
      <property name="hibernate.c3p0.timeout" value="120"/>
    </properties>
  </persistence-unit>
</persistence>
