import re
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    # The matrices are small, and more threads only wait for each other.
    with threadpool_limits(1):
        yield


@pytest.fixture
def page_blocks():
    def blocks(page, language):
        text = (Path(__file__).parents[1] / page).read_text()
        return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)

    return blocks
