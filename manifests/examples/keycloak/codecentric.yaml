# Values for codecentric's keycloakx chart that declare the truststore's mount. It takes them as text.
extraVolumes: |
  - name: rolekeeper-truststore
    secret: {secretName: keycloak-truststore, optional: true}
extraVolumeMounts: |
  - name: rolekeeper-truststore
    mountPath: /opt/keycloak/conf/truststores/rolekeeper
    readOnly: true
