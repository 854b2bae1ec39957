# Body limits, timeouts and logs are set differently on each controller. docs/deployment.md says what they must be.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: trialwatch
spec:
  tls:
    - hosts: [trials.example.org]
      secretName: tls
  rules:
    - host: trials.example.org
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: api
                port: {name: http}
