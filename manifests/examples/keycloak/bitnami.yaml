# Values for Bitnami's keycloak chart that declare the truststore's mount.
extraVolumes:
  - name: rolekeeper-truststore
    secret: {secretName: keycloak-truststore, optional: true}
extraVolumeMounts:
  - name: rolekeeper-truststore
    mountPath: /opt/bitnami/keycloak/conf/truststores/rolekeeper
    readOnly: true
