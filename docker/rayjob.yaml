# kubectl create secret generic linsep-token --from-literal=auth_token=$(openssl rand -hex 32)
# kubectl apply -f docker/rayjob.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: linsep
spec:
  entrypoint: linsep bench quick --out /tmp/quick
  shutdownAfterJobFinishes: true
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
      containers:
        - name: submitter
          image: &image linsep:0.1.0
          env: &env
            - name: RAY_AUTH_MODE
              value: token
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef:
                  name: linsep-token
                  key: auth_token
            - name: RAY_USAGE_STATS_ENABLED
              value: "0"
            - name: RAY_USAGE_STATS_REPORT_URL
              value: disabled
  rayClusterSpec:
    rayVersion: "2.61.0"
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        spec:
          securityContext: *user
          containers:
            - name: head
              image: *image
              env: *env
              resources: &resources
                requests: { cpu: "2", memory: 6Gi }
                limits: { cpu: "2", memory: 6Gi }
              volumeMounts: &mounts
                - name: shared-memory
                  mountPath: /dev/shm
          volumes: &volumes
            - name: shared-memory
              emptyDir:
                medium: Memory
                sizeLimit: 2Gi
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            securityContext: *user
            containers:
              - name: worker
                image: *image
                env: *env
                resources: *resources
                volumeMounts: *mounts
            volumes: *volumes
