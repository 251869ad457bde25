name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        # The oldest runners, so that the binary asks for a C library that Debian 12 has.
        runner: [ubuntu-22.04, ubuntu-22.04-arm]
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - run: rustup default 1.95
      - name: Build the package and the archive
        run: |
          mkdir dist
          DEB_DIR=dist packaging/deb
          test "v$(target/release/semcast --version | cut -d' ' -f2)" = "$GITHUB_REF_NAME"
          packaging/licences.py --notices >target/release/LICENCES
          tar -czf "dist/semcast-$GITHUB_REF_NAME-$(uname -m)-linux.tar.gz" -C target/release semcast LICENCES
      - name: Run the demo from the package and from the image
        shell: bash
        run: |
          sudo apt-get install -y ./dist/*.deb
          semcast demo --json | grep -c '"subject":"goal"'
          systemctl is-active semcast
          docker build -t semcast .
          docker run --rm semcast demo --json | grep -c '"subject":"goal"'
          docker save semcast | gzip >"dist/semcast-$GITHUB_REF_NAME-$(uname -m)-image.tar.gz"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.runner }}
          path: dist

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - env:
          GH_TOKEN: ${{ github.token }}
        run: |
          sha256sum -- * >SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes -- *
