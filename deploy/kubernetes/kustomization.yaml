# trialwatch on Kubernetes, with a PostgreSQL of your own. docs/deployment.md lists the secrets to make first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: trialwatch

resources:
  - namespace.yaml
  - migrate.yaml
  - redis.yaml
  - api.yaml
  - workers.yaml
  - network.yaml
  - ingress.yaml

images:
  - name: trialwatch
    newName: registry.example.org/trialwatch
    newTag: 0.8.0

configMapGenerator:
  - name: settings
    literals:
      - TRIALWATCH_PUBLIC_URL=https://trials.example.org
      - TRIALWATCH_MAIL_FROM=trialwatch@example.org
      - TRIALWATCH_SIGNING_KEY_FILE=/keys/signing-key.pem
