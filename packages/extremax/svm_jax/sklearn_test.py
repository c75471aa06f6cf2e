import subprocess
import sys

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import make_circles
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from extremax import svm_jax

X, y = make_circles(300, noise=0.1, factor=0.4, random_state=0)


@parametrize_with_checks([svm_jax.SVMClassifier()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_grid_search_through_a_pipeline_finds_the_working_width():
    names = np.array(["calm", "burst"])[y]
    pipeline = make_pipeline(PCA(), svm_jax.SVMClassifier())
    search = GridSearchCV(pipeline, {"svmclassifier__gamma": [1e-5, 1.0]}, cv=3).fit(X, names)
    assert search.best_params_ == {"svmclassifier__gamma": 1.0}
    assert (search.predict(X) == names).mean() > 0.97


def test_calibration_gives_probabilities():
    calibrated = CalibratedClassifierCV(svm_jax.SVMClassifier(), cv=3).fit(X, y)
    assert np.mean((calibrated.predict_proba(X)[:, 1] - y) ** 2) < 0.02


def test_it_wraps_the_plain_fit():
    classifier = svm_jax.SVMClassifier(C=3.0, balanced=False).fit(X, y)
    expected = svm_jax.fit(X, y == 1, C=3.0, balanced=False).decision(X)
    np.testing.assert_array_equal(classifier.decision_function(X), expected)


def test_the_package_imports_without_scikit_learn():
    program = (
        f"import sys; sys.path[:] = {sys.path!r}; sys.modules['sklearn'] = None\n"
        "from extremax import svm_jax; print('imported'); svm_jax.SVMClassifier"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.strip() == "imported"
    assert "SVMClassifier needs scikit-learn" in result.stderr
