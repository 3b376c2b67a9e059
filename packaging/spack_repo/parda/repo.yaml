repo:
  namespace: parda
  api: v2.0
