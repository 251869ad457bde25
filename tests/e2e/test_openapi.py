from harness import OPENAPI, ROOT
from openapi_spec_validator import validate


def test_the_openapi_file_is_valid():
    validate(OPENAPI, base_uri=(ROOT / "schemas/openapi.yaml").as_uri())
