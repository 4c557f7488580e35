# A patch for Argo CD's own ConfigMap:
#   kubectl -n argocd patch configmap argocd-cm --patch-file health.yaml
data:
  resource.customizations.health.core.eda.nokia.com_Role: &health |
    -- rolekeeper's CRDs give every object a status. EDA's keep none, so there is nothing to wait for.
    if obj.status == nil or obj.status.observedGeneration == nil then
      return {status = "Healthy", message = "This CRD keeps no conditions: see rolekeeper status"}
    end
    if obj.status.observedGeneration == obj.metadata.generation then
      local healthOf = {Ready = "Healthy", Reconciling = "Progressing", Stalled = "Degraded"}
      for _, condition in ipairs(obj.status.conditions or {}) do
        if condition.status == "True" and healthOf[condition.type] then
          return {status = healthOf[condition.type], message = condition.message}
        end
      end
    end
    return {status = "Progressing", message = "Waiting for rolekeeper"}
  resource.customizations.health.core.eda.nokia.com_ClusterRole: *health
  resource.customizations.health.identity.rolekeeper.io_User: *health
  resource.customizations.health.identity.rolekeeper.io_UserGroup: *health
  resource.customizations.health.identity.rolekeeper.io_Federation: *health
  resource.customizations.health.identity.rolekeeper.io_PasswordPolicy: *health
